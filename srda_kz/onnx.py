"""Export the linear estimators to ONNX. It needs the ``onnx`` extra.

`to_onnx` exports an estimator, alone or after a ``StandardScaler``, with any scikit-learn.

Importing this module also teaches `skl2onnx.to_onnx` the estimators, for other pipelines. Alone or
at the end of a pipeline, an estimator gives labels and probabilities, with skl2onnx's options
`zipmap`, `output_class_labels`, `raw_scores` and `nocl`. Earlier in a pipeline, and inside a
`FeatureUnion` or a `ColumnTransformer`, it gives its embedding. skl2onnx 1.20 cannot be imported
beside scikit-learn 1.10.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import Array, check_flag, import_extra
from srda_kz._discriminant import IncrementalSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV

try:
    import skl2onnx
    from skl2onnx._parse import sklearn_parsers_map
    from skl2onnx.common import data_types
except ImportError:
    # `to_onnx` works without it. Whoever wants skl2onnx imports it too, and then sees the cause.
    skl2onnx = None

__all__ = ["to_onnx"]

_onnx = import_extra("onnx", "onnx")
_ESTIMATORS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA, LassoSRDA
_OPSET = 13  # An old set of operators, which runs on most runtimes.
_Port: TypeAlias = tuple[str, int, list[int | None]]
"""An input or an output of a graph: its name, its type and its shape."""


def to_onnx(model: BaseEstimator, *, dtype: DTypeLike = np.float32, embedding: bool = False) -> Any:
    """Export a fitted linear estimator to ONNX.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        `SRDAKaczmarz`, `SRDAKaczmarzCV`, `IncrementalSRDA` or `LassoSRDA`, or a pipeline of
        ``StandardScaler`` and one of them.
    dtype : {float32, float64}, default=float32
        The type of the input and of the real outputs. The arithmetic is in double precision.
    embedding : bool, default=False
        If True, export ``transform`` in place of ``predict`` and ``predict_proba``.

    Returns
    -------
    graph : onnx.ModelProto
        Its input is "X", of shape (n_samples, n_features). Its outputs are "label", of shape
        (n_samples,), and "probabilities", of shape (n_samples, n_classes); or "embedding", of
        shape (n_samples, n_components). Labels are int64 if they are numbers, and else strings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from srda_kz import SRDAKaczmarz
    >>> from srda_kz.onnx import to_onnx
    >>> exported = to_onnx(SRDAKaczmarz().fit(*load_iris(return_X_y=True)))
    >>> [output.name for output in exported.graph.output]
    ['label', 'probabilities']
    """
    *scalers, estimator = _exportable_steps(model)
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64; got {dtype!r}.")
    real = _tensor_type(dtype)
    numbers = count()
    graph = _Graph(lambda name: f"{name}_{next(numbers)}")
    X = graph.in_double_precision(["X"])
    for scaler in scalers:
        if scaler.with_mean:
            X = graph.node("Sub", X, graph.constant(scaler.mean_.astype(float)))
        if scaler.with_std:
            X = graph.node("Div", X, graph.constant(scaler.scale_.astype(float)))

    if check_flag("embedding", embedding):
        graph.node("Cast", _embed(graph, estimator, X), output="embedding", to=real)
        outputs = [("embedding", real, [None, len(estimator.explained_variance_ratio_)])]
    else:
        labels = _as_onnx_labels(estimator.classes_)
        probabilities = _classify(graph, estimator, X, labels, "label")
        graph.node("Cast", probabilities, output="probabilities", to=real)
        outputs = [
            ("label", _tensor_type(labels.dtype), [None]),
            ("probabilities", real, [None, len(labels)]),
        ]
    inputs = [("X", real, [None, estimator.n_features_in_])]
    return _assemble(graph, type(estimator).__name__, inputs, outputs)


def _exportable_steps(model: BaseEstimator) -> list[Any]:
    """The fitted steps of a model: any scalers, and then one of our estimators."""
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    if not isinstance(steps[-1], _ESTIMATORS):
        names = ", ".join(kind.__name__ for kind in _ESTIMATORS)
        raise TypeError(f"to_onnx exports {names}; got {type(steps[-1]).__name__}.")
    steps = [step for step in steps if step not in (None, "passthrough")]
    for step in steps[:-1]:
        if type(step) is not StandardScaler:
            raise TypeError(
                f"to_onnx exports no step before the estimator but StandardScaler; got "
                f"{type(step).__name__}. Use skl2onnx.to_onnx, which in its release 1.20 needs "
                "scikit-learn below 1.10."
            )
    for step in steps:
        check_is_fitted(step)
    return steps


class _Graph:
    """Collects nodes and constants. Values are known by their names, which `unique` makes."""

    def __init__(self, unique: Callable[[str], str]) -> None:
        self.unique = unique
        self.constants: dict[str, Array] = {}
        # Each node is its operator, its inputs, its output and its attributes.
        self.nodes: list[tuple[str, list[str], str, dict[str, Any]]] = []

    def constant(self, values: Array) -> str:
        name = self.unique("constant")
        self.constants[name] = values
        return name

    def node(self, op: str, *inputs: str, output: str | None = None, **attributes: Any) -> str:
        output = output or self.unique(op)
        self.nodes.append((op, list(inputs), output, attributes))
        return output

    def in_double_precision(self, inputs: Sequence[str]) -> str:
        """Join columns as float64, since their product and its offset may all but cancel."""
        parts = [self.node("Cast", each, to=_tensor_type(np.float64)) for each in inputs]
        return parts[0] if len(parts) == 1 else self.node("Concat", *parts, axis=1)

    def affine(self, X: str, weights: Array, offset: Array) -> str:
        product = self.node("MatMul", X, self.constant(weights.astype(float)))
        return self.node("Add", product, self.constant(offset.astype(float)))


def _assemble(graph: _Graph, title: str, inputs: list[_Port], outputs: list[_Port]) -> Any:
    helper = _onnx.helper
    whole = helper.make_graph(
        [helper.make_node(op, used, [name], **options) for op, used, name, options in graph.nodes],
        title,
        [helper.make_tensor_value_info(*port) for port in inputs],
        [helper.make_tensor_value_info(*port) for port in outputs],
        [_onnx.numpy_helper.from_array(values, name) for name, values in graph.constants.items()],
    )
    return helper.make_model_gen_version(
        whole, producer_name="srda-kz", opset_imports=[helper.make_opsetid("", _OPSET)]
    )


def _tensor_type(dtype: DTypeLike) -> int:
    return _onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _as_onnx_labels(classes: Array) -> Array:
    if classes.dtype.kind in "biuf":
        return classes.astype(np.int64)
    return np.char.encode(classes.astype(str), "utf-8").astype(object)


def _classify(
    graph: _Graph, model: Any, X: str, labels: Array, label_output: str, raw: bool = False
) -> str:
    """Write the predicted label to `label_output`. Return the probabilities, or the raw scores."""
    weights, offset = model.coef_.T, model.intercept_.astype(float)
    if len(model.classes_) == 2:
        # Raw scores are ∓ the log-odds, as in skl2onnx. Probabilities need that gap only once.
        signs = np.array([-1, 1]) * (1 if raw else 0.5)
        weights, offset = weights * signs, offset * signs
    # A prior of zero makes an offset infinite, and infinity less infinity is no number.
    scores = graph.affine(X, weights, offset.clip(-1e300, 1e300))
    best = graph.node("ArgMax", scores, axis=1, keepdims=0)
    graph.node("Gather", graph.constant(labels), best, output=label_output)
    return scores if raw else graph.node("Softmax", scores, axis=1)


def _embed(graph: _Graph, model: Any, X: str) -> str:
    scalings = model.scalings_[:, : len(model.explained_variance_ratio_)]
    return graph.affine(X, scalings, -model.xbar_ @ scalings)


# The rest serves skl2onnx. It first parses a model into operators, and then converts each into
# nodes. A parser takes the scope, the model, its input variables and `custom_parsers`, and returns
# the output variables.
_Parser: TypeAlias = Callable[..., list[Any]]
_OPTIONS = {name: [True, False] for name in ("nocl", "raw_scores", "output_class_labels")}


class _Embedding(TransformerMixin, BaseEstimator):
    """Stands in for an estimator where it serves as a transformer."""

    def __init__(self, model: Any) -> None:
        self.model = model


def _real(operator: Any, width: int | None) -> Any:
    is_double = isinstance(operator.inputs[0].type, data_types.DoubleTensorType)
    return (data_types.DoubleTensorType if is_double else data_types.FloatTensorType)([None, width])


def _labels(scope: Any, model: Any) -> Array:
    """The classes, or with the option `nocl` their indices."""
    is_indices = scope.get_options(model, {"nocl": False})["nocl"]
    return _as_onnx_labels(np.arange(len(model.classes_)) if is_indices else model.classes_)


def _shape_classifier(operator: Any) -> None:
    check_is_fitted(operator.raw_operator)
    classes = _labels(operator.scope_inst, operator.raw_operator)
    kind = data_types.Int64TensorType if classes.dtype == np.int64 else data_types.StringTensorType
    operator.outputs[0].type, operator.outputs[1].type = kind([None]), _real(operator, len(classes))


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    model, graph = operator.raw_operator, _Graph(scope.get_unique_variable_name)
    raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
    X, labels = graph.in_double_precision(operator.input_full_names), _labels(scope, model)
    result = _classify(graph, model, X, labels, operator.outputs[0].full_name, raw)
    _hand_over(graph, result, operator.outputs[1], container)


def _shape_embedding(operator: Any) -> None:
    width = len(operator.raw_operator.model.explained_variance_ratio_)
    operator.outputs[0].type = _real(operator, width)


def _convert_embedding(scope: Any, operator: Any, container: Any) -> None:
    model, graph = operator.raw_operator.model, _Graph(scope.get_unique_variable_name)
    X = graph.in_double_precision(operator.input_full_names)
    _hand_over(graph, _embed(graph, model, X), operator.outputs[0], container)


def _hand_over(graph: _Graph, result: str, output: Any, container: Any) -> None:
    """Add a graph to skl2onnx's own, with its `result` in the type of the variable `output`."""
    graph.node("Cast", result, output=output.full_name, to=data_types.guess_proto_type(output.type))
    for name, values in graph.constants.items():
        kind = _tensor_type(values.dtype)
        container.add_initializer(name, kind, list(values.shape), values.ravel().tolist())
    for op, inputs, name, attributes in graph.nodes:
        container.add_node(op, inputs, name, name=name, **attributes)


def _transforming(step: object) -> Iterator[object]:
    """Our estimators among a transformer and the steps of the pipelines that it is made of."""
    if isinstance(step, _ESTIMATORS):
        yield step
    elif isinstance(step, Pipeline):
        for _, inner in step.steps:
            yield from _transforming(inner)


def _transformers_of(container: Pipeline | FeatureUnion | ColumnTransformer) -> list[object]:
    if isinstance(container, Pipeline):
        return [step for _, step in container.steps[:-1]]
    if isinstance(container, FeatureUnion):
        return [transformer for _, transformer in container.transformer_list]
    return list(container.named_transformers_.values())


def _embedding_parser(embedded: list[object], otherwise: _Parser) -> _Parser:
    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> list[Any]:
        if not any(model is each for each in embedded):
            return otherwise(scope, model, inputs, custom_parsers=custom_parsers)
        operator = scope.declare_local_operator("SRDAEmbedding", _Embedding(model))
        operator.inputs = inputs
        operator.outputs.append(scope.declare_local_variable("embedding", _real(operator, None)))
        return list(operator.outputs)

    return parse


def _container_parser(plain: _Parser) -> _Parser:
    """skl2onnx parses every classifier as one. Where it transforms, ours get another parser."""

    def parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> list[Any]:
        embedded = [each for step in _transformers_of(model) for each in _transforming(step)]
        parsers = dict(custom_parsers or {})
        for kind in {type(each) for each in embedded}:
            # All four estimators share one parser.
            otherwise = parsers.get(kind) or sklearn_parsers_map[SRDAKaczmarz]
            parsers[kind] = _embedding_parser(embedded, otherwise)
        return plain(scope, model, inputs, custom_parsers=parsers or custom_parsers)

    return parse


def _register_with_skl2onnx() -> None:
    for container in (Pipeline, FeatureUnion, ColumnTransformer):
        parser = _container_parser(sklearn_parsers_map[container])
        skl2onnx.update_registered_parser(container, parser)
    skl2onnx.update_registered_converter(
        _Embedding, "SRDAEmbedding", _shape_embedding, _convert_embedding
    )
    for kind in _ESTIMATORS:
        skl2onnx.update_registered_converter(
            kind,
            kind.__name__,
            _shape_classifier,
            _convert_classifier,
            options=_OPTIONS | {"zipmap": [True, False, "columns"]},
        )


if skl2onnx is not None:
    _register_with_skl2onnx()
