"""Import this module, and `skl2onnx.to_onnx` converts the linear estimators.

Alone or at the end of a pipeline, an estimator gives labels and probabilities, with skl2onnx's
options `zipmap`, `output_class_labels`, `raw_scores` and `nocl`. Earlier in a pipeline, and inside
a `FeatureUnion` or a `ColumnTransformer`, it gives its embedding. It needs the ``onnx`` extra.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from srda_kz._common import Array, import_extra
from srda_kz._discriminant import IncrementalSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV

__all__: list[str] = []

_skl2onnx = import_extra("skl2onnx", "onnx")
_types = import_extra("skl2onnx.common.data_types", "onnx")
_proto = import_extra("onnx", "onnx").TensorProto
_ESTIMATORS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA, LassoSRDA
_OPTIONS = {name: [True, False] for name in ("nocl", "raw_scores", "output_class_labels")}


# skl2onnx first parses a model into operators, and then converts each into nodes. A parser takes
# the scope, the model, its input variables and `custom_parsers`, and returns the output variables.
_Parser: TypeAlias = Callable[..., list[Any]]
_PARSERS: dict[type, _Parser] = import_extra("skl2onnx._parse", "onnx").sklearn_parsers_map


class _Embedding(TransformerMixin, BaseEstimator):
    """Stands in for an estimator where it serves as a transformer."""

    def __init__(self, model: Any) -> None:
        self.model = model


class _Graph:
    """Adds an operator's nodes, and names their results."""

    def __init__(self, scope: Any, container: Any) -> None:
        self.scope, self.container = scope, container

    def constant(self, values: Array, kind: int) -> str:
        name = self.scope.get_unique_variable_name("constant")
        self.container.add_initializer(name, kind, list(values.shape), values.ravel().tolist())
        return name

    def node(self, op: str, *inputs: str, output: Any = None, **attributes: Any) -> str:
        name = self.scope.get_unique_variable_name(op) if output is None else output.full_name
        unique = self.scope.get_unique_operator_name(op)
        self.container.add_node(op, list(inputs), name, name=unique, **attributes)
        return name

    def affine(self, inputs: list[Any], weights: Array, offset: Array) -> str:
        """In double precision, since the product and the offset may all but cancel."""
        parts = [self.node("Cast", each.full_name, to=_proto.DOUBLE) for each in inputs]
        X = parts[0] if len(parts) == 1 else self.node("Concat", *parts, axis=1)
        product = self.node("MatMul", X, self.constant(weights, _proto.DOUBLE))
        return self.node("Add", product, self.constant(offset, _proto.DOUBLE))

    def cast(self, value: str, output: Any) -> None:
        self.node("Cast", value, output=output, to=_types.guess_proto_type(output.type))


def _real(operator: Any, width: int | None) -> Any:
    is_double = isinstance(operator.inputs[0].type, _types.DoubleTensorType)
    return (_types.DoubleTensorType if is_double else _types.FloatTensorType)([None, width])


def _labels(scope: Any, model: Any) -> Array:
    """The classes, or with the option `nocl` their indices."""
    is_indices = scope.get_options(model, {"nocl": False})["nocl"]
    return np.arange(len(model.classes_)) if is_indices else model.classes_


def _shape_classifier(operator: Any) -> None:
    check_is_fitted(operator.raw_operator)
    classes = _labels(operator.scope_inst, operator.raw_operator)
    kind = _types.Int64TensorType if classes.dtype.kind in "biuf" else _types.StringTensorType
    operator.outputs[0].type, operator.outputs[1].type = kind([None]), _real(operator, len(classes))


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    model, graph = operator.raw_operator, _Graph(scope, container)
    weights, offset = model.coef_.T, model.intercept_
    raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
    if len(model.classes_) == 2:
        # Raw scores are ∓ the log-odds, as in skl2onnx. Probabilities need that gap only once.
        signs = np.array([-1, 1]) * (1 if raw else 0.5)
        weights, offset = weights * signs, offset * signs
    # A prior of zero makes an offset infinite, and infinity less infinity is no number.
    scores = graph.affine(operator.inputs, weights, offset.clip(-1e300, 1e300))
    graph.cast(scores if raw else graph.node("Softmax", scores, axis=1), operator.outputs[1])
    labels = _labels(scope, model)
    if labels.dtype.kind in "biuf":
        classes = graph.constant(labels.astype(np.int64), _proto.INT64)
    else:
        classes = graph.constant(np.char.encode(labels.astype(str), "utf-8"), _proto.STRING)
    best = graph.node("ArgMax", scores, axis=1, keepdims=0)
    graph.node("Gather", classes, best, output=operator.outputs[0])


def _shape_embedding(operator: Any) -> None:
    width = len(operator.raw_operator.model.explained_variance_ratio_)
    operator.outputs[0].type = _real(operator, width)


def _convert_embedding(scope: Any, operator: Any, container: Any) -> None:
    model, graph = operator.raw_operator.model, _Graph(scope, container)
    scalings = model.scalings_[:, : len(model.explained_variance_ratio_)]
    graph.cast(
        graph.affine(operator.inputs, scalings, -model.xbar_ @ scalings), operator.outputs[0]
    )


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
            otherwise = parsers.get(kind) or _PARSERS[SRDAKaczmarz]  # All four share one.
            parsers[kind] = _embedding_parser(embedded, otherwise)
        return plain(scope, model, inputs, custom_parsers=parsers or custom_parsers)

    return parse


for _container in (Pipeline, FeatureUnion, ColumnTransformer):
    _skl2onnx.update_registered_parser(_container, _container_parser(_PARSERS[_container]))
_skl2onnx.update_registered_converter(
    _Embedding, "SRDAEmbedding", _shape_embedding, _convert_embedding
)
for _kind in _ESTIMATORS:
    _skl2onnx.update_registered_converter(
        _kind,
        _kind.__name__,
        _shape_classifier,
        _convert_classifier,
        options=_OPTIONS | {"zipmap": [True, False, "columns"]},
    )
