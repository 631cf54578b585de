"""Vector operations for loops whose lanes are not neighbouring pixels."""

from typing import Any

from llvmlite import ir
from numba import types

from .lowering import _I32, Vector, _address, _call, _define
from .simd import LANES


def _primitive(typer: Any) -> Any:
    def define(emit: Any) -> Any:
        def function() -> None: ...

        function.__name__ = emit.__name__
        _define(function, typer, emit)
        return function

    return define


@_primitive(lambda vector: vector)
def floor(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(builder, "floor", *args)


@_primitive(lambda vector: Vector(types.int32, vector.lanes))
def whole(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Convert whole numbers to integers."""
    return builder.fptosi(args[0], context.get_value_type(signature.return_type))


@_primitive(lambda vector: vector)
def bit_value(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Read the bits of each `float32` as an integer: 2²³ × (127 + about its log₂)."""
    kind = args[0].type
    return builder.sitofp(builder.bitcast(args[0], ir.VectorType(_I32, kind.count)), kind)


@_primitive(lambda start, index: Vector(start.dtype, LANES))
def load_evens(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """``load_evens(start, index)`` gives every other value of 2 × LANES."""
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype), 2 * LANES)
    both = builder.load(_address(builder, args[0], args[1], kind), typ=kind, align=1)
    return builder.shuffle_vector(both, both, ir.VectorType(_I32, LANES)([*range(0, 2 * LANES, 2)]))


@_primitive(lambda a, b: types.int64)
def lesser(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return the lesser of two `int64`. It compiles far sooner than `min` does."""
    return builder.select(builder.icmp_signed("<", *args), *args)


@_primitive(lambda start, indices: types.UniTuple(Vector(start.dtype, indices.lanes), 4))
def load_fours(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """``load_fours(start, indices)`` gives the values at `indices`, and at 1, 2 and 3 past them.

    It loads four at a time and transposes them, which is far faster than four gathers.
    """
    lanes = args[1].type.count
    four = ir.VectorType(context.get_value_type(signature.args[0].dtype), 4)

    def shuffle(a: Any, b: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(order))(order))

    def joined(some: range) -> Any:
        if len(some) == 1:
            index = builder.extract_element(args[1], _I32(some[0]))
            return builder.load(_address(builder, args[0], index, four), typ=four, align=1)
        halves = joined(some[: len(some) // 2]), joined(some[len(some) // 2 :])
        return shuffle(*halves, list(range(4 * len(some))))

    def in_fours(a: Any, b: Any, order: tuple[int, ...]) -> Any:
        """Shuffle each four values of `a` (0 to 3) with the same four of `b` (4 to 7)."""
        starts = range(0, lanes, 4)
        return shuffle(a, b, [at + k % 4 + k // 4 * lanes for at in starts for k in order])

    a, b, c, d = (joined(range(first, lanes, 4)) for first in range(4))
    pairs = [(in_fours(a, b, k), in_fours(c, d, k)) for k in ((0, 4, 1, 5), (2, 6, 3, 7))]
    columns = [in_fours(*pair, k) for pair in pairs for k in ((0, 1, 4, 5), (2, 3, 6, 7))]
    return context.make_tuple(builder, signature.return_type, columns)
