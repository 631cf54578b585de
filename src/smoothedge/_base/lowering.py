"""From a loop to an object file, and the instructions behind `simd.py`. Only this imports Numba."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, overload, register_model, type_callable

from . import simd
from .machine_code import ENTRY, Kind, target_machine
from .simd import BLOCK, LANES, PIXEL_TYPES, RESULT_TYPES, WORDS

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_POINTER = ir.PointerType()
#: Division by zero gives infinity, and nothing counts references, since nothing allocates.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
#: Numba's and Python's own functions, which are not there when a loop is loaded.
_RUNTIME = ("numba_", "NRT_", "Py", "_Py", "__svml")


def compile_loop(
    function: Callable[..., object], signature: tuple[Kind, ...], returns: type | None
) -> bytes:
    """Return an object file whose ENTRY calls `function` on packed arguments."""
    if numba.config.DISABLE_JIT:
        raise ImportError(
            "smoothedge's loops use vector instructions and run only when compiled, but "
            "NUMBA_DISABLE_JIT is set; unset it, or set it to 0"
        )
    result = _numba_type(returns) if returns else types.none
    loop = numba.cfunc(result(*map(_numba_type, signature)), **_OPTIONS)(function)
    llvm_context = llvm.create_context()
    module = llvm.parse_assembly(loop.inspect_llvm(), llvm_context)
    # The C wrapper reports exceptions through Numba, so we call the function that it wraps.
    wrapped = module.get_function(loop.native_name.removeprefix("cfunc."))
    module.link_in(llvm.parse_assembly(_entry(wrapped, signature, returns), llvm_context))
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != ENTRY:
            each.linkage = "internal"
    machine = target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    if needed := [each.name for each in module.functions if each.name.startswith(_RUNTIME)]:
        raise TypeError(f"{function.__name__} can't run without Numba, as it calls {needed}")
    return bytes(machine.emit_object(module))


def register_callee(name: object, function: Callable[..., object], inlined: bool) -> None:
    """Let loops call `name`, which stands for `function`."""
    overload(name, {**_OPTIONS, "forceinline": inlined}, strict=False)(lambda *_: function)


def _numba_type(kind: Kind) -> types.Type:
    if not isinstance(kind, tuple):
        return numba.from_dtype(np.dtype(kind))
    dtype, ndim, contiguous = kind
    return types.Array(numba.from_dtype(dtype), ndim, "C" if contiguous else "A")


def _entry(loop: llvm.ValueRef, signature: tuple[Kind, ...], returns: type | None) -> str:
    """Write the function that spreads a C structure out into the arguments of `loop`."""
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(_I32, [_POINTER] * 2), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    packed, result = entry.args

    def read(start: ir.Value, fields: list[ir.Type]) -> list[ir.Value]:
        structure = builder.load(start, typ=ir.LiteralStructType(fields))
        return [builder.extract_value(structure, k) for k in range(len(fields))]

    # Numba's functions start with places for the result, even if that is None, and an exception.
    arguments = [result if returns else builder.alloca(_POINTER), builder.alloca(_POINTER)]
    fields = [_POINTER if isinstance(kind, tuple) else _element(kind) for kind in signature]
    for kind, value in zip(signature, read(packed, fields), strict=True):
        if not isinstance(kind, tuple):
            arguments.append(value)
            continue
        # In a `PyArrayObject`, Python's header is followed by data, nd, dimensions and strides.
        header = ir.ArrayType(_I8, object.__basicsize__)
        _, data, _, *lengths = read(value, [header, _POINTER, _I32, _POINTER, _POINTER])
        shape, strides = (read(each, [_I64] * kind[1]) for each in lengths)
        size, itemsize = functools.reduce(builder.mul, shape, _I64(1)), _I64(kind[0].itemsize)
        arguments += [_POINTER(None), _POINTER(None), size, itemsize, data, *shape, *strides]
    expected = [str(each.type) for each in loop.arguments]
    if expected[2:] != [str(each.type) for each in arguments[2:]]:
        raise TypeError(f"Numba {numba.__version__} passes {signature} as {expected}")
    callee = ir.Function(module, ir.FunctionType(_I32, [a.type for a in arguments]), loop.name)
    builder.ret(builder.call(callee, arguments))
    return str(module)


def _element(scalar: type | np.dtype[Any]) -> ir.Type:
    dtype = np.dtype(scalar)
    floats = {"f": ir.FloatType(), "d": ir.DoubleType()}
    return floats.get(dtype.char) or ir.IntType(8 * dtype.itemsize)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"smoothedge.Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _define(function: Any, typer: Any, emit: Any, *arguments: Any) -> None:
    """Let loops call `function`: `typer` gives the result's type and `emit` its instructions."""
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *(arguments or [types.VarArg(types.Any)]))(emit)


def _primitive(typer: Any) -> Callable[[Any], Any]:
    """Give the function of the same name in `simd.py` these instructions."""

    def define(emit: Any) -> Any:
        _define(getattr(simd, emit.__name__), typer, emit)

    return define


def _splat(builder: ir.IRBuilder, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, lanes)(None))


def _operands(context: Any, builder: ir.IRBuilder, kinds: Any, values: Any) -> list[Any]:
    vector = _first_vector(*kinds)
    return [
        value
        if isinstance(kind, Vector)
        else _splat(builder, context.cast(builder, value, kind, vector.element), vector.lanes)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _call(builder: ir.IRBuilder, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _address(builder: ir.IRBuilder, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def _binary(function: Any, instruction: Callable[..., Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        vector = _first_vector(a, b)
        return Vector(types.boolean, vector.lanes) if vector and compares else vector

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return instruction(builder, *_operands(context, builder, signature.args, args))

    _define(function, typer, emit, Vector, Vector)
    lower_builtin(function, Vector, types.Number)(emit)
    lower_builtin(function, types.Number, Vector)(emit)


def _unary(function: Any, instruction: Callable[..., Any]) -> None:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return instruction(builder, args[0])

    _define(function, lambda a: _first_vector(a), emit, Vector)


def _is_whole(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name if _is_whole(a) else f"f{name}")(a, b)


def _compare(builder: ir.IRBuilder, relation: str, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if _is_whole(a) else builder.fcmp_ordered)(relation, a, b)


def _absolute(builder: ir.IRBuilder, a: Any) -> Any:
    if not _is_whole(a):
        return _call(builder, "fabs", a)
    return builder.select(_compare(builder, "<", a, a.type(None)), builder.sub(a.type(None), a), a)


_binary(operator.add, _arithmetic("add"))
_binary(operator.sub, _arithmetic("sub"))
_binary(operator.mul, _arithmetic("mul"))
_binary(operator.truediv, ir.IRBuilder.fdiv)
_binary(operator.and_, ir.IRBuilder.and_)
_binary(operator.or_, ir.IRBuilder.or_)
_binary(operator.xor, ir.IRBuilder.xor)
_binary(operator.lshift, ir.IRBuilder.shl)
_binary(operator.rshift, ir.IRBuilder.lshr)
_binary(operator.gt, lambda builder, a, b: _compare(builder, ">", a, b), compares=True)
_binary(operator.ge, lambda builder, a, b: _compare(builder, ">=", a, b), compares=True)
_binary(operator.lt, lambda builder, a, b: _compare(builder, "<", a, b), compares=True)
_binary(operator.le, lambda builder, a, b: _compare(builder, "<=", a, b), compares=True)
_binary(operator.ne, lambda builder, a, b: _compare(builder, "!=", a, b), compares=True)
_unary(operator.neg, ir.IRBuilder.fneg)
_unary(operator.invert, lambda builder, a: builder.xor(a, a.type([-1] * a.type.count)))
_unary(abs, _absolute)


@_primitive(lambda a: a)
def sqrt(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return _call(builder, "sqrt", *args)


@_primitive(lambda a, b, c: _first_vector(a, b, c))
def fma(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    a, b, c = _operands(context, builder, signature.args, args)
    return builder.add(builder.mul(a, b), c) if _is_whole(a) else _call(builder, "fmuladd", a, b, c)


@_primitive(lambda a, b: _first_vector(a, b))
def maximum(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    a, b = _operands(context, builder, signature.args, args)
    return builder.select(_compare(builder, ">", a, b), a, b)


@_primitive(lambda a, b: _first_vector(a, b))
def minimum(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    a, b = _operands(context, builder, signature.args, args)
    return builder.select(_compare(builder, "<", a, b), a, b)


@_primitive(lambda condition, a, b: _first_vector(a, b))
def where(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.select(args[0], *_operands(context, builder, signature.args[1:], args[1:]))


@_primitive(lambda vector, like: Vector(like.dtype, vector.lanes))
def widen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    kind = context.get_value_type(signature.return_type)
    return (builder.zext if isinstance(kind.element, ir.IntType) else builder.uitofp)(args[0], kind)


@_primitive(lambda vector, like: Vector(like.dtype, vector.lanes))
def as_floats(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    kind = context.get_value_type(signature.return_type)
    return builder.sitofp(args[0], kind) if _is_whole(args[0]) else args[0]


@_primitive(lambda vector: Vector(types.int32, vector.lanes))
def as_integers(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@_primitive(lambda a, b: a)
def high_product(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    a, b = _operands(context, builder, signature.args, args)
    width, lanes = a.type.element.width, a.type.count
    wide = ir.VectorType(ir.IntType(2 * width), lanes)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide([width] * lanes)), a.type)


@_primitive(lambda condition: types.int64)
def bits(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.zext(builder.bitcast(args[0], ir.IntType(args[0].type.count)), ir.IntType(64))


@_primitive(lambda word: word)
def lowest_bit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.cttz(args[0], ir.IntType(1)(1))


@_primitive(lambda array: types.CPointer(array.dtype))
def pointer(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return context.make_array(signature.args[0])(context, builder, args[0]).data


@_primitive(lambda start: start)
def aligned(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    word = ir.IntType(64)
    address = builder.and_(builder.add(builder.ptrtoint(args[0], word), word(63)), word(-64))
    return builder.inttoptr(address, args[0].type)


@_primitive(lambda start, offset: start)
def advance(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    return builder.gep(args[0], [args[1]])


def _point(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    convert = builder.inttoptr if isinstance(args[0].type, ir.IntType) else builder.bitcast
    return convert(args[0], context.get_value_type(signature.return_type))


_define(simd.pointer_at, lambda place, like: like, _point)
_define(simd.bytes_at, lambda place: types.CPointer(types.uint8), _point)
_define(simd.shorts_at, lambda place: types.CPointer(types.uint16), _point)
_define(simd.bits_at, lambda place: types.CPointer(getattr(types, f"uint{LANES}")), _point)
_define(simd.pair_bits_at, lambda place: types.CPointer(getattr(types, f"uint{2 * LANES}")), _point)


def _load(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_address(builder, args[0], args[1], kind), typ=kind, align=1)


_define(simd.load, lambda start, index: Vector(start.dtype, LANES), _load)
_define(simd.load_pair, lambda start, index: Vector(start.dtype, 2 * LANES), _load)
_define(simd.load_words, lambda start, index: Vector(start.dtype, WORDS), _load)
_define(simd.load_block, lambda start, index: Vector(start.dtype, BLOCK), _load)


@_primitive(lambda start, index, vector: types.none)
def store(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    builder.store(args[2], _address(builder, args[0], args[1], args[2].type), align=1)
    return context.get_dummy_value()


@_primitive(lambda address: types.none)
def prefetch(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    address = builder.inttoptr(args[0], cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(2), _I32(1)])
    return context.get_dummy_value()


@_primitive(lambda word, byte: Vector(types.uint8, 64))
def expand_bits(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    byte = _splat(builder, context.cast(builder, args[1], signature.args[1], types.uint8), 64)
    chosen = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), 64))
    return builder.select(chosen, byte, byte.type(None))


def _reader(function: Any, lanes: int) -> None:
    """Define ``read(address, stride, pixel_type, gain, like)``, which converts pixels.

    The pixel type is a run-time index into PIXEL_TYPES, so one compilation serves every dtype.
    A BLOCK must be contiguous. The result has the precision that `like` points at.
    """

    def read(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        address, stride, pixel_type, gain, _ = args
        result = context.get_value_type(signature.return_type)
        slot = cgutils.alloca_once(builder, result)
        done = builder.append_basic_block()
        switch = builder.switch(pixel_type, done)
        for index, dtype in enumerate(PIXEL_TYPES):
            case = builder.append_basic_block()
            switch.add_case(pixel_type.type(index), case)
            builder.position_at_end(case)
            element = _element(dtype)
            pixels = _fetch(builder, address, stride, ir.VectorType(element, lanes))
            if dtype.kind != "f":
                pixels = (builder.sitofp if dtype.kind == "i" else builder.uitofp)(pixels, result)
            elif dtype.itemsize == 4:
                pixels = builder.fpext(pixels, result)
            # The gain comes before narrowing, as float64 pixels may not fit float32 without it.
            factor = _splat(builder, builder.fptrunc(gain, pixels.type.element), lanes)
            builder.store(builder.fptrunc(builder.fmul(pixels, factor), result), slot)
            builder.branch(done)
        builder.position_at_end(done)
        return builder.load(slot)

    _define(function, lambda address, stride, kind, gain, like: Vector(like.dtype, lanes), read)


def _fetch(builder: ir.IRBuilder, address: Any, stride: Any, kind: Any) -> Any:
    if kind.count == BLOCK:
        return builder.load(builder.inttoptr(address, kind.as_pointer()), typ=kind, align=1)
    pixels = kind(None)
    for lane in range(kind.count):
        at = builder.inttoptr(address, kind.element.as_pointer())
        pixel = builder.load(at, typ=kind.element, align=1)
        pixels = builder.insert_element(pixels, pixel, _I32(lane))
        address = builder.add(address, stride)
    return pixels


_reader(simd.read_block, BLOCK)
_reader(simd.read_strided, LANES)
_reader(simd.read_one, 1)


def _writer(function: Any, lanes: int) -> None:
    """Define ``write(address, pixel_type, vector)``, which converts and stores the first `lanes`.

    The pixel type is one of RESULT_TYPES. Integers round to even and saturate, and NaN becomes 0.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        address, pixel_type, vector = args
        vector = builder.shuffle_vector(vector, vector, ir.VectorType(_I32, lanes)([*range(lanes)]))
        done = builder.append_basic_block()
        switch = builder.switch(pixel_type, done)
        for dtype in RESULT_TYPES:
            case = builder.append_basic_block()
            switch.add_case(pixel_type.type(PIXEL_TYPES.index(dtype)), case)
            builder.position_at_end(case)
            kind = ir.VectorType(_element(dtype), lanes)
            if dtype.kind == "f":
                pixels = (builder.fpext if dtype.itemsize == 8 else builder.fptrunc)(vector, kind)
            else:
                pixels = builder.trunc(_saturated(builder, vector, np.iinfo(dtype)), kind)
            builder.store(pixels, builder.inttoptr(address, kind.as_pointer()), align=1)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    _define(function, lambda address, pixel_type, vector: types.none, write)


def _saturated(builder: ir.IRBuilder, vector: Any, limits: Any) -> Any:
    lanes = vector.type.count
    vector = builder.select(builder.fcmp_ordered("==", vector, vector), vector, vector.type(None))
    for relation, limit in ((">", limits.min), ("<", limits.max)):
        bound = vector.type([float(limit)] * lanes)
        vector = builder.select(_compare(builder, relation, vector, bound), vector, bound)
    return builder.fptosi(_call(builder, "rint", vector), ir.VectorType(_I32, lanes))


_writer(simd.write, LANES)
_writer(simd.write_one, 1)
