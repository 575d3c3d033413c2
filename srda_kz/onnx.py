"""Import this module, and `skl2onnx.to_onnx` converts the linear estimators.

Alone or at the end of a pipeline, an estimator gives labels and probabilities, with skl2onnx's
options `zipmap`, `output_class_labels`, `raw_scores` and `nocl`. Earlier in a pipeline it gives its
embedding. It needs the ``onnx`` extra.
"""

from copy import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from srda_kz._discriminant import IncrementalSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz._extras import import_extra
from srda_kz._typing import Array

__all__: list[str] = []

_skl2onnx = import_extra("skl2onnx", "onnx")
_types = import_extra("skl2onnx.common.data_types", "onnx")
_proto = import_extra("onnx", "onnx").TensorProto
_ESTIMATORS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA, LassoSRDA
_OPTIONS = {name: [True, False] for name in ("nocl", "raw_scores", "output_class_labels")}


class _Embedding(TransformerMixin, BaseEstimator):
    """Stands in for an estimator that is not a pipeline's last step."""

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


def _real(operator: Any, width: int) -> Any:
    is_double = isinstance(operator.inputs[0].type, _types.DoubleTensorType)
    return (_types.DoubleTensorType if is_double else _types.FloatTensorType)([None, width])


def _shape_classifier(operator: Any) -> None:
    check_is_fitted(operator.raw_operator)
    classes = operator.raw_operator.classes_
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
    if model.classes_.dtype.kind in "biuf":
        classes = graph.constant(model.classes_.astype(np.int64), _proto.INT64)
    else:
        classes = graph.constant(np.char.encode(model.classes_.astype(str), "utf-8"), _proto.STRING)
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


def _parse_pipeline(scope: Any, pipeline: Pipeline, inputs: Any, custom_parsers: Any = None) -> Any:
    """skl2onnx takes every classifier for a last step, so the others get stand-ins."""
    *earlier, last = pipeline.steps
    if any(isinstance(step, _ESTIMATORS) for _, step in earlier):
        options, pipeline = scope.get_options(pipeline, {}), copy(pipeline)
        steps = [(n, _Embedding(s) if isinstance(s, _ESTIMATORS) else s) for n, s in earlier]
        pipeline.steps = [*steps, last]
        scope.add_options(id(pipeline), options)
        vars(scope).setdefault("_stand_ins", []).append(pipeline)  # So that its id stays its own.
    return _parse_plain_pipeline(scope, pipeline, inputs, custom_parsers=custom_parsers)


_parse_plain_pipeline = import_extra("skl2onnx._parse", "onnx").sklearn_parsers_map[Pipeline]
_skl2onnx.update_registered_parser(Pipeline, _parse_pipeline)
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
