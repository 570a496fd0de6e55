"""A page's 32 lanes as one numba value, so that the CPU kernels are vectorised by construction.

LLVM unrolls a loop of fixed short length before it would vectorise it, and numba leaves the
vectoriser for straight-line code off. An explicit vector type avoids both, and LLVM splits it to
fit whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from spatialsim_kernels.rows import LANES


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A vector pointer to array[*index, 0], from the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    index.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, context.get_value_type(Lanes(array_type.dtype)).as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, kind, lanes.element)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, _indices([0] * LANES))


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(cgutils.int32_t, len(values)), list(values))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[*index, :]"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, index), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[*index, :] = value"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), build) if value == Lanes(array.dtype) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any, lane: Any) -> Any:
    """Start bringing array[*index, lane] into the cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        offset = context.cast(builder, arguments[2], lane, types.intp)
        offset = builder.mul(offset, offset.type(array.dtype.bitwidth // 8))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.gep(start, [offset]), *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, index, lane), build


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Zero in every lane, in the array's precision."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), build


@intrinsic
def widen(_: Any, value: Any) -> Any:
    """The lanes in float64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(signature.return_type))

    return Lanes(types.float64)(value), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, taken by halves."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], LANES // 2
        while half:
            low, high = (
                builder.shuffle_vector(vector, vector, _indices(range(start, start + half)))
                for start in (0, half)
            )
            vector, half = builder.fadd(low, high), half // 2
        return builder.extract_element(vector, cgutils.int32_t(0))

    return value.element(value), build


def _elementwise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of lanes and either lanes of the same precision or a number."""

    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _as_lanes(context, builder, arguments[1], right, left)
            return operation(builder, arguments[0], other)

        matches = right == left or isinstance(right, types.Number)
        return (left(left, right), build) if matches else None

    return function


zero_below = _elementwise(
    lambda builder, value, floor: builder.select(
        builder.fcmp_ordered("<", value, floor), ir.Constant(value.type, None), value
    )
)


def _define(symbol: Any, instruction: str) -> None:
    function = _elementwise(lambda b, x, y: getattr(b, instruction)(x, y, flags=("contract",)))

    @overload(symbol)
    def _(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return function(left, right)

        return apply if isinstance(left, Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
