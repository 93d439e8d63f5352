"""Builds an ONNX graph from expressions that read like NumPy's. Only ``export`` imports it, and with it ``onnx``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from lulcnet.datasets.scaling import LIMIT, Scaling

OPSET, ML_OPSET, IR_VERSION = 18, 3, 10
ML_DOMAIN = "ai.onnx.ml"
END = np.iinfo(np.int64).max


def _operator(name: str) -> Callable[["OnnxValue", Any], "OnnxValue"]:
    def apply(value: "OnnxValue", other: Any) -> "OnnxValue":
        return value.op(name, other)

    return apply


@dataclass(frozen=True, eq=False)
class OnnxValue:
    """A tensor in the graph. ONNX converts no types, so the other operand must be of this one's type."""

    graph: "OnnxGraph"
    name: str

    __add__, __sub__, __mul__ = _operator("Add"), _operator("Sub"), _operator("Mul")
    __truediv__, __matmul__ = _operator("Div"), _operator("MatMul")
    __lt__, __gt__ = _operator("Less"), _operator("Greater")

    def op(self, name: str, *others: Any, **attributes: Any) -> "OnnxValue":
        """The operator of this name, with this value as its first input."""
        return self.graph.op(name, self, *others, **attributes)

    def astype(self, dtype: Any) -> "OnnxValue":
        return self.op("Cast", to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def choose(self, where_true: Any, where_false: Any) -> "OnnxValue":
        return self.op("Where", where_true, where_false)

    def length(self, axis: int) -> "OnnxValue":
        """The size along an axis, as a vector of one number."""
        return self.op("Shape", start=axis, end=axis + 1)

    def reshape(self, *lengths: "int | OnnxValue") -> "OnnxValue":
        return self.op("Reshape", self.graph.vector(*lengths))

    def transpose(self, *axes: int) -> "OnnxValue":
        return self.op("Transpose", perm=axes)

    def slice(self, axis: int, start: int, stop: int = END) -> "OnnxValue":
        return self.op("Slice", [start], [stop], [axis])

    def shifted(self, axis: int, radius: int) -> list["OnnxValue"]:
        """Each element's neighbours along an axis, from `radius` before it to `radius` after. Beyond the ends is 0."""
        padded = self.op("Pad", [radius, radius], None, [axis])
        return [padded.slice(axis, tap, tap - 2 * radius or END) for tap in range(2 * radius + 1)]

    def filled(self, fill: Any) -> "OnnxValue":
        """With `fill` in the place of NaN."""
        return self.op("IsNaN").choose(fill, self)

    def standardised(self, scaling: Scaling) -> "OnnxValue":
        """`Scaling.standard`, of (batch, bands, rows, cols)."""
        fill, mean, spread = (array[:, None, None] for array in (scaling.fill, scaling.mean, scaling.spread))
        return ((self.filled(fill) - mean) / spread).op("Clip", -float(LIMIT), float(LIMIT))

    def by_pixel(self, classify: Callable[["OnnxValue"], "OnnxValue"]) -> "OnnxValue":
        """Apply a function from float32 (pixels, bands) to float32 (pixels, classes) to (batch, bands, rows, cols).

        It is given one row of the image at a time, which bounds the memory that a wide model takes.
        """
        batch, bands, rows, cols = map(self.length, range(4))
        by_row = self.graph.scan(self.transpose(0, 2, 3, 1).reshape(-1, cols, bands), classify, 2)
        return by_row.reshape(batch, rows, cols, -1).transpose(0, 3, 1, 2)


class OnnxGraph:
    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self._shared: dict[str, str] = {}
        self._numbers = count()

    def _new_value(self) -> OnnxValue:
        return OnnxValue(self, f"v{next(self._numbers)}")

    def _name_of(self, given: Any) -> str:
        """Python's floats become float32, and its whole numbers int64. NumPy's keep their type."""
        if given is None or isinstance(given, OnnxValue):
            return given.name if given else ""
        array = np.asarray(given, np.float32 if type(given) is float else None)
        text = f"{array.dtype} {array.tolist()}" if array.size <= 4 else None
        if text in self._shared:
            return self._shared[text]
        self._constants.append(numpy_helper.from_array(array, self._new_value().name))
        if text:
            self._shared[text] = self._constants[-1].name
        return self._constants[-1].name

    def op(self, name: str, *inputs: Any, **attributes: Any) -> OnnxValue:
        """Add an operator with one output. An input that is no `OnnxValue` becomes a constant, and None is left out."""
        output = self._new_value()
        self._nodes.append(helper.make_node(name, list(map(self._name_of, inputs)), [output.name], **attributes))
        return output

    def vector(self, *lengths: int | OnnxValue) -> OnnxValue:
        return self.op("Concat", *(each if isinstance(each, OnnxValue) else [each] for each in lengths), axis=0)

    def scan(self, values: OnnxValue, function: Callable[[OnnxValue], OnnxValue], ndim: int) -> OnnxValue:
        """Apply a function to each entry of the first axis in turn. It takes and gives float32 of `ndim` axes."""
        outer, self._nodes, entry = self._nodes, [], self._new_value()
        ends = [_float_tensor(value.name, [None] * ndim) for value in (entry, function(entry))]
        body, self._nodes = helper.make_graph(self._nodes, entry.name, ends[:1], ends[1:]), outer
        return self.op("Scan", values, body=body, num_scan_inputs=1)

    def embed(self, model: onnx.ModelProto, values: OnnxValue) -> OnnxValue:
        """Apply another ONNX model of one input and one output."""
        graph = onnx.compose.add_prefix_graph(model.graph, f"{self._new_value().name}/")
        for node in graph.node:  # torch notes each node's source line, with the paths of this machine
            del node.metadata_props[:]
            node.doc_string = ""
        self._nodes += [helper.make_node("Identity", [values.name], [graph.input[0].name]), *graph.node]
        self._constants += graph.initializer
        return OnnxValue(self, graph.output[0].name)

    def finish(self, values: OnnxValue, bands: int, result: OnnxValue, name: str, planes: int) -> onnx.ModelProto:
        """The model from the input `values` to the output `name`. Both are float32 (batch, planes, rows, cols)."""
        nodes = [*self._nodes, helper.make_node("Identity", [result.name], [name])]
        first, last = (
            _float_tensor(end, ["batch", size, "rows", "cols"]) for end, size in ((values.name, bands), (name, planes))
        )
        opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid(ML_DOMAIN, ML_OPSET)]
        graph = helper.make_graph(nodes, "lulcnet", [first], [last], self._constants)
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)


def _float_tensor(name: str, shape: Sequence[str | int | None]) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
