"""Machine instructions on words, which numba does not expose.

A word is always an int64, because numba turns uint64 with a signed integer into a float.
Memory is reached through plain pointers, which need no reference counts and no index checks.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tmr.kernels.jit import inlined, target

Pointer: TypeAlias = Any
WORD, POINTER = types.int64, types.CPointer(types.int64)
I64 = ir.IntType(64)
LOW_HALF = 2**32 - 1


def instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a numba function of `emit(builder, *values)`, which writes LLVM code."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else value

        typed = (result(*arguments), generate)
        # numba reads the number of arguments from the function's signature.
        typers: list[Any] = [
            lambda context, a: typed,
            lambda context, a, b: typed,
            lambda context, a, b, c: typed,
            lambda context, a, b, c, d: typed,
            lambda context, a, b, c, d, e: typed,
        ]
        typer = typers[len(arguments) - 1]
        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


@intrinsic
def _address(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return POINTER(array), generate


# The first word of a contiguous int64 array. The caller of the kernel keeps the array alive.
address: Any = _address


@instruction(POINTER, POINTER, WORD)
def offset(builder: Any, pointer: Any, words: Any) -> Any:
    return builder.gep(pointer, [words])


@instruction(WORD, WORD, WORD)
def shift_down(builder: Any, word: Any, places: Any) -> Any:
    """A right shift that fills with zeros."""
    return builder.lshr(word, places)


@instruction(WORD, WORD)
def popcount(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@instruction(WORD, WORD)
def lowest_bit(builder: Any, word: Any) -> Any:
    return builder.cttz(word, ir.IntType(1)(0))


def at_byte(builder: Any, pointer: Any, byte: Any, kind: ir.Type) -> Any:
    start = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [byte]), kind.as_pointer())


@instruction(WORD, POINTER, WORD)
def word_at(builder: Any, pointer: Any, byte: Any) -> Any:
    return builder.load(at_byte(builder, pointer, byte, I64), align=1)


@instruction(types.none, POINTER, WORD, WORD)
def set_word_at(builder: Any, pointer: Any, byte: Any, word: Any) -> None:
    builder.store(word, at_byte(builder, pointer, byte, I64), align=1)


@instruction(WORD, POINTER, WORD)
def bits_at(builder: Any, pointer: Any, position: Any) -> Any:
    """At least 57 bits of little-endian memory, from any bit position."""
    word = builder.load(at_byte(builder, pointer, builder.lshr(position, I64(3)), I64), align=1)
    return builder.lshr(word, builder.and_(position, I64(7)))


@instruction(WORD, POINTER, WORD)
def read_afresh(builder: Any, pointer: Any, index: Any) -> Any:
    """A word that another thread may have written."""
    return builder.load_atomic(builder.gep(pointer, [index]), "monotonic", 8)


@inlined
def low_bits(count: int) -> int:
    """A mask of `count` < 64 bits."""
    return ~(-1 << count)


@instruction(WORD, WORD, WORD)
def _nth_bit_in_hardware(builder: Any, word: Any, lower: Any) -> Any:
    signature = ir.FunctionType(I64, [I64, I64])
    pdep = builder.module.declare_intrinsic("llvm.x86.bmi.pdep.64", fnty=signature)
    bit = builder.call(pdep, [builder.shl(I64(1), lower), word])
    return builder.cttz(bit, ir.IntType(1)(0))


@inlined
def _nth_bit_in_software(word: int, lower: int) -> int:
    for _ in range(lower):
        word &= word - 1
    return lowest_bit(word)


def _has_fast_pdep() -> bool:
    _, name, features = target()
    return "+bmi2" in features and name not in ("bdver4", "znver1", "znver2")


# nth_bit(word, lower) is the place of the set bit that has so many set bits below it.
nth_bit: Any = _nth_bit_in_hardware if _has_fast_pdep() else _nth_bit_in_software
