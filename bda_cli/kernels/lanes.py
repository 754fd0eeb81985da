"""A number type for Numba that holds one value for each of WIDTH members.

A kernel is written for a single member, and every operation in it is a SIMD instruction over WIDTH of
them. `Lanes` is such a number, `Rows` an unchecked array of them, and `Mask` the result of comparing two.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

# The usual ensemble, in five AVX2 registers: enough independent work to hide the latency of a square root.
WIDTH = 20
# Between blocks of code, LLVM takes apart a vector whose length is no power of two. So lanes come in parts.
_PART = 4

Lanes: TypeAlias = Any
Rows: TypeAlias = Any
Mask: TypeAlias = Any

# π in parts, whose first two have so few bits that their multiples are exact.
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
_DOUBLE = ir.DoubleType()
_INT = ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, _PART)
_PARTS = WIDTH // _PART


class _Type(types.Type):  # type: ignore[misc]
    def unify(self, context: Any, other: Any) -> Any:
        return self if self == LANES and isinstance(other, types.Float) else None


LANES = _Type("Lanes")
ROWS = _Type("Rows")
MASK = _Type("Mask")
_STORAGE = {
    LANES: ir.ArrayType(_VECTOR, _PARTS),
    MASK: ir.ArrayType(ir.VectorType(ir.IntType(1), _PART), _PARTS),
    ROWS: _DOUBLE.as_pointer(),
}
register_model(_Type)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STORAGE[kind]))


@lower_cast(types.Number, LANES)  # type: ignore[untyped-decorator]
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
    part = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _PART)(None))
    return cgutils.pack_array(builder, [part] * _PARTS)


def _define(function: Any, result: Any, parameters: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach Numba `function` for these types. A plain number may stand for `Lanes` or an index."""
    formal = {LANES: (LANES, types.Number), types.intp: (types.Integer,)}

    def fits(given: Any, wanted: Any) -> bool:
        return given == wanted or (wanted in formal and isinstance(given, formal[wanted][-1]))

    def infer(*given: Any) -> Any:
        ours = any(isinstance(kind, _Type) for kind in given)
        return (
            result if ours and len(given) == len(parameters) and all(map(fits, given, parameters)) else None
        )

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, parameters, strict=True)
        value = emit(builder, *(context.cast(builder, *pair) for pair in pairs))
        return context.get_dummy_value() if result == types.none else value

    typers = [lambda a: infer(a), lambda a, b: infer(a, b), lambda a, b, c: infer(a, b, c)]
    type_callable(function)(lambda context: typers[len(parameters) - 1])
    for kinds in product(*(formal.get(kind, (kind,)) for kind in parameters)):
        if any(isinstance(kind, _Type) for kind in kinds):
            lower_builtin(function, *kinds)(lower)


def _elementwise(function: Any, result: Any, parameters: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """The same, where `emit` handles one part of each argument."""

    def whole(builder: Any, *values: Any) -> Any:
        parts = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
        return cgutils.pack_array(builder, [emit(builder, *each) for each in parts])

    _define(function, result, parameters, whole)


def _external(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values)


def _vectorised(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _external(builder, f"llvm.{name}.v{values[0].type.count}f64", *values)


def _lane_by_lane(name: str, count: int = WIDTH) -> Callable[..., Any]:
    """A function of the C library, on that many lanes.

    A lane with the same arguments as the one before it gets that one's result. So idle lanes cost next to
    nothing, and a function of the time alone is computed once.
    """

    def emit(builder: Any, *values: Any) -> Any:
        arguments = [cgutils.alloca_once_value(builder, value) for value in values]
        results = cgutils.alloca_once(builder, values[0].type)
        last = cgutils.alloca_once(builder, _DOUBLE)
        with cgutils.for_range(builder, _INT(count)) as loop:
            is_first = builder.icmp_unsigned("==", loop.index, _INT(0))
            before = builder.select(is_first, loop.index, builder.sub(loop.index, _INT(1)))
            own = [builder.load(_lane(builder, each, loop.index)) for each in arguments]
            earlier = [builder.load(_lane(builder, each, before)) for each in arguments]
            changes = [_differ(builder, *pair) for pair in zip(own, earlier, strict=True)]
            with builder.if_then(reduce(builder.or_, changes, is_first)):
                builder.store(_external(builder, name, *own), last)
            builder.store(builder.load(last), _lane(builder, results, loop.index))
        return builder.load(results)

    return emit


def _lane(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, _DOUBLE.as_pointer()), [index])


def _differ(builder: Any, a: Any, b: Any) -> Any:
    """In any bit, so that 0 differs from −0."""
    return builder.icmp_unsigned("!=", builder.bitcast(a, _INT), builder.bitcast(b, _INT))


def _sine(name: str, quarter_turns: int) -> Callable[..., Any]:
    """sin(x + quarter_turns·π/2) = ±sin r, for the r = x − kπ within ±π/2, by its series. Right to 2 ulp."""

    def emit(builder: Any, x: Any) -> Any:
        add = builder.fadd
        sub = builder.fsub
        mul = builder.fmul

        def each(number: float) -> Any:
            return x.type([float(number)] * x.type.count)

        def rounded(value: Any) -> Any:
            return sub(add(value, each(1.5 * 2**52)), each(1.5 * 2**52))

        turns = rounded(add(mul(x, each(1 / math.pi)), each(quarter_turns / 2)))
        r = x
        k = sub(turns, each(quarter_turns / 2))
        series = each(0)
        for part in _PI:
            r = sub(r, mul(k, each(part)))
        square = mul(r, r)
        for n in range(21, 1, -2):
            series = mul(square, add(series, each((-1) ** (n // 2) / math.factorial(n))))
        odd = _vectorised("fabs")(builder, sub(turns, mul(each(2), rounded(mul(turns, each(0.5))))))
        near = mul(sub(each(1), add(odd, odd)), add(r, mul(r, series)))
        far = builder.fcmp_ordered(">", _vectorised("fabs")(builder, x), each(1e6))
        result = cgutils.alloca_once_value(builder, near)
        with builder.if_then(_any_lane(builder, far), likely=False):
            builder.store(builder.select(far, _lane_by_lane(name, _PART)(builder, x), near), result)
        return builder.load(result)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _row(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, _INT(WIDTH))])


def _places(builder: Any, rows: Any, index: Any) -> list[Any]:
    first = builder.bitcast(_row(builder, rows, index), _VECTOR.as_pointer())
    return [builder.gep(first, [_INT(i)]) for i in range(_PARTS)]


def _load(builder: Any, rows: Any, index: Any) -> Any:
    return cgutils.pack_array(builder, [builder.load(at, align=8) for at in _places(builder, rows, index)])


def _store(builder: Any, rows: Any, index: Any, value: Any) -> None:
    for part, at in zip(cgutils.unpack_tuple(builder, value), _places(builder, rows, index), strict=True):
        builder.store(part, at, align=8)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    first = builder.or_(builder.fcmp_ordered(">", a, b), builder.fcmp_unordered("uno", a, a))
    return builder.select(first, a, b)


def _any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def where(mask: Mask, chosen: Lanes, other: Lanes) -> Lanes:
    """Lane by lane, `chosen` where the mask holds and `other` elsewhere."""
    raise TypeError("where() exists in compiled code only")


def larger(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane, the maximum. It is NaN if either is."""
    raise TypeError("larger() exists in compiled code only")


def anywhere(mask: Mask) -> bool:
    """Whether the mask holds in any lane."""
    raise TypeError("anywhere() exists in compiled code only")


for _name in ("add", "sub", "mul", "truediv"):
    # No fastmath, and no fused multiply-adds: a chaotic truth then takes the same path on every processor.
    _emit = _instruction("f" + _name[-3:])
    _elementwise(getattr(operator, _name), LANES, (LANES, LANES), _emit)
    _elementwise(getattr(operator, "i" + _name), LANES, (LANES, LANES), _emit)
for _function, _symbol in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _elementwise(_function, MASK, (LANES, LANES), _comparison(_symbol))
for _name in ("exp", "log", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"):
    _define(getattr(math, _name), LANES, (LANES,), _lane_by_lane(_name))
for _name in ("pow", "atan2"):
    _define(getattr(math, _name), LANES, (LANES, LANES), _lane_by_lane(_name))
_elementwise(math.sin, LANES, (LANES,), _sine("sin", 0))
_elementwise(math.cos, LANES, (LANES,), _sine("cos", 1))
_elementwise(math.sqrt, LANES, (LANES,), _vectorised("sqrt"))
_elementwise(math.fabs, LANES, (LANES,), _vectorised("fabs"))
_elementwise(math.copysign, LANES, (LANES, LANES), _vectorised("copysign"))
_elementwise(operator.neg, LANES, (LANES,), _instruction("fneg"))
_elementwise(operator.and_, MASK, (MASK, MASK), _instruction("and_"))
_elementwise(operator.or_, MASK, (MASK, MASK), _instruction("or_"))
_elementwise(operator.invert, MASK, (MASK,), lambda b, mask: b.xor(mask, mask.type([1] * mask.type.count)))
_elementwise(where, LANES, (MASK, LANES, LANES), _instruction("select"))
_elementwise(larger, LANES, (LANES, LANES), _larger)
_define(
    anywhere, types.boolean, (MASK,), lambda b, m: _any_lane(b, reduce(b.or_, cgutils.unpack_tuple(b, m)))
)
_define(operator.add, ROWS, (ROWS, types.intp), _row)
_define(operator.getitem, LANES, (ROWS, types.intp), _load)
_define(operator.setitem, types.none, (ROWS, types.intp, LANES), _store)


@intrinsic  # type: ignore[untyped-decorator]
def rows_of(typing: Any, buffer: Any) -> Any:
    """A flat float array as `Rows`. The caller keeps the array alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(buffer)(context, builder, values[0]).data

    return ROWS(buffer), emit


@intrinsic  # type: ignore[untyped-decorator]
def numbers_of(typing: Any, rows: Any) -> Any:
    """`Rows` as plain numbers: lane j of row i is at i·WIDTH + j."""
    return types.CPointer(types.float64)(rows), lambda context, builder, signature, values: values[0]


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def take(typing: Any, free: Any, length: Any, count: Any) -> Any:
    """`count` work vectors of `length` rows from the space `free`, and last the space that is left.

    A routine hands what is left to those that it calls, so no two vectors in use can overlap.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None
    result = types.UniTuple(ROWS, count.literal_value + 1)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = [_row(builder, values[0], builder.mul(values[1], _INT(i))) for i in range(result.count)]
        return context.make_tuple(builder, result, starts)

    return result(ROWS, types.intp, count), emit


KERNEL = types.void(ROWS, ROWS, ROWS, ROWS, types.intp)


@intrinsic  # type: ignore[untyped-decorator]
def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, size: Any) -> Any:
    """Call a model's kernel by its address, so that integrators compile once for all models."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.intp, *KERNEL.args), emit


@intrinsic  # type: ignore[untyped-decorator]
def lanes(typing: Any, number: Any) -> Any:
    """The number, in every lane."""
    return LANES(LANES), lambda context, builder, signature, values: values[0]
