"""A page's 32 lanes as one numba value, so that the CPU kernels are vectorised by construction.

LLVM unrolls a loop of fixed short length before it would vectorise it, and numba leaves the
vectoriser for straight-line code off. An explicit vector type avoids both, and LLVM splits it to
fit whatever registers the processor has. A set of lanes is an integer with one bit for each.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from spatialsim_kernels.layout import LANES

FOLDED = 8  # sums over lanes are kept this wide until their end
WORD = ir.IntType(LANES)
FUSED = ("contract",)


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, width: int = LANES) -> Any:
    """A vector pointer to array[index], from the first two arguments. A missing last index is 0."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    element = context.get_value_type(array_type.dtype)
    return builder.bitcast(pointer, ir.VectorType(element, width).as_pointer())


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(cgutils.int32_t, len(values)), list(values))


def _part(builder: Any, vector: Any, start: int, width: int) -> Any:
    return builder.shuffle_vector(vector, vector, _indices(range(start, start + width)))


def _repeated(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, _indices([0] * LANES))


def _like(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A number or lanes, as the type wanted."""
    if isinstance(kind, Lanes):
        return value
    if isinstance(wanted, Lanes):
        return _repeated(builder, context.cast(builder, value, kind, wanted.element))
    return context.cast(builder, value, kind, wanted)


def _by_halves(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := vector.type.count // 2) > 0:
        vector = combine(_part(builder, vector, 0, half), _part(builder, vector, half, half))
    return builder.extract_element(vector, cgutils.int32_t(0))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 32 values from array[index] on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, index), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the 32 values from array[index] on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), build) if value == Lanes(array.dtype) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing the 32 values from array[index] on into the cache. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            line = builder.gep(start, [cgutils.int32_t(offset)])
            builder.call(function, [line, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, index), build


@intrinsic
def filled(_: Any, array: Any, number: Any) -> Any:
    """A number in every lane, in the array's precision."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _like(context, builder, arguments[1], number, signature.return_type)

    return Lanes(array.dtype)(array, number), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _by_halves(builder, arguments[0], builder.fadd)

    return value.element(value), build


@intrinsic
def highest(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        return _by_halves(builder, arguments[0], larger)

    return value.element(value), build


@intrinsic
def add_products(_: Any, array: Any, index: Any, left: Any, right: Any) -> Any:
    """Add left × right, folded, to the FOLDED values from array[index] on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, FOLDED)
        sums = builder.load(address, align=4)
        for start in range(0, LANES, FOLDED):
            a, b = (_part(builder, vector, start, FOLDED) for vector in arguments[2:])
            sums = builder.fadd(sums, builder.fmul(a, b, flags=FUSED), flags=FUSED)
        builder.store(sums, address, align=4)

    return types.void(array, index, left, right), build


@intrinsic
def take_total(_: Any, array: Any, index: Any) -> Any:
    """The sum of the FOLDED values from array[index] on, which become zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, FOLDED)
        sums = builder.load(address, align=4)
        builder.store(ir.Constant(sums.type, None), address, align=4)
        return _by_halves(builder, sums, builder.fadd)

    return array.dtype(array, index), build


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square root of lanes or a number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        name = f"f{value.bitwidth}" if value in types.real_domain else None
        name = name or f"v{LANES}f{value.element.bitwidth}"
        function = ir.FunctionType(kind, [kind])
        sqrt = cgutils.get_or_insert_function(builder.module, function, f"llvm.sqrt.{name}")
        return builder.call(sqrt, arguments)

    return value(value), build


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where left < right, and else `otherwise`. If any are lanes, so is the result."""
    kinds = left, right, then, otherwise
    wanted = next((kind for kind in kinds if isinstance(kind, Lanes)), types.float64)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, yes, no = (
            _like(context, builder, value, kind, wanted)
            for value, kind in zip(arguments, kinds, strict=True)
        )
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return wanted(*kinds), build


@intrinsic
def lanes_less(_: Any, left: Any, right: Any) -> Any:
    """The set of lanes where left < right."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<", *arguments), WORD)

    return types.uint32(left, right), build


@intrinsic
def if_in(_: Any, chosen: Any, then: Any, otherwise: Any) -> Any:
    """`then` in a set of lanes, and else `otherwise`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = _repeated(builder, context.cast(builder, arguments[0], chosen, types.uint32))
        lane_bits = ir.Constant(bits.type, [1 << lane for lane in range(LANES)])
        is_in = builder.icmp_unsigned("==", builder.and_(bits, lane_bits), lane_bits)
        other = _like(context, builder, arguments[2], otherwise, then)
        return builder.select(is_in, arguments[1], other)

    return then(chosen, then, otherwise), build


@intrinsic
def first_lane(_: Any, chosen: Any) -> Any:
    """The lowest in a set of lanes that is not empty."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = context.cast(builder, arguments[0], chosen, types.uint64)
        return builder.cttz(bits, cgutils.true_bit)

    return types.int64(chosen), build


@intrinsic
def random_lanes(_: Any, array: Any, key: Any, page: Any) -> Any:
    """`reference.draws.page_uniforms`, in the array's precision."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def each(number: int) -> Any:
            return ir.Constant(ir.VectorType(WORD, LANES), [number] * LANES)

        def stirred(bits: Any, shift: int) -> Any:
            return builder.xor(bits, builder.lshr(bits, each(shift)))

        low = builder.trunc(arguments[1], WORD)
        high = builder.trunc(builder.lshr(arguments[1], arguments[1].type(32)), WORD)
        number = context.cast(builder, arguments[2], page, types.uint32)
        first = builder.add(low, builder.mul(number, WORD(LANES)))
        bits = builder.add(_repeated(builder, first), _indices(range(LANES)))
        bits = stirred(builder.mul(stirred(bits, 16), each(0x21F0AAAD)), 15)
        bits = stirred(
            builder.mul(builder.add(bits, _repeated(builder, high)), each(0x735A2D97)), 15
        )
        bits = builder.or_(builder.lshr(builder.mul(bits, each(0x2C1B3C6D)), each(1)), each(1))
        kind = context.get_value_type(signature.return_type)
        scale = _repeated(builder, kind.element(2.0**-31))
        return builder.fmul(builder.sitofp(bits, kind), scale)

    return Lanes(array.dtype)(array, types.uint64, page), build


def _define(symbol: Any, instruction: str) -> None:
    """An operator on lanes, and either lanes of the same precision or a number."""

    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _like(context, builder, arguments[1], right, left)
            return getattr(builder, instruction)(arguments[0], other, flags=FUSED)

        matches = right == left or isinstance(right, types.Number)
        return (left(left, right), build) if matches else None

    @overload(symbol, jit_options={"forceinline": True, "_nrt": False})
    def _(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return function(left, right)

        return apply if isinstance(left, Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
