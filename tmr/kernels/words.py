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

Pointer: TypeAlias = Any  # to int64 words
# The types of numba, for the signatures of instructions.
WORD = types.int64
POINTER = types.CPointer(types.int64)
# The type of a word in LLVM.
I64 = ir.IntType(64)

LOW_HALF = 2**32 - 1  # the mask of a word's low 32 bits

_ZERO_IS_DEFINED = ir.IntType(1)(0)  # makes LLVM count 64 trailing zeros in the word 0
_CPUS_WITH_SLOW_PDEP = ("bdver4", "znver1", "znver2")


def instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes a numba function of `emit(builder, *values)`.

    `emit` writes LLVM code with the builder. Kernels call it with the values alone. `result` and
    `arguments` are numba's types of its result and of its one to five values.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else value

        definition = (result(*arguments), generate)
        # numba reads the number of arguments from the function's signature.
        typer_by_arity: dict[int, Any] = {
            1: lambda context, a: definition,
            2: lambda context, a, b: definition,
            3: lambda context, a, b, c: definition,
            4: lambda context, a, b, c, d: definition,
            5: lambda context, a, b, c, d, e: definition,
        }
        typer = typer_by_arity[len(arguments)]
        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


@intrinsic
def _address(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return POINTER(array), generate


# address(array) points to the first word of a contiguous int64 array. The caller of the kernel
# keeps the array alive.
address: Any = _address


@instruction(POINTER, POINTER, WORD)
def offset(builder: Any, pointer: Any, words: Any) -> Any:
    """Return the pointer that lies so many words further on."""
    return builder.gep(pointer, [words])


@instruction(WORD, POINTER)
def as_word(builder: Any, pointer: Any) -> Any:
    """Return a pointer as a number, which an array can hold."""
    return builder.ptrtoint(pointer, I64)


@instruction(WORD, WORD, WORD)
def shift_down(builder: Any, word: Any, bits: Any) -> Any:
    """Shift a word right, and fill it with zeros. `>>` would fill it with its sign."""
    return builder.lshr(word, bits)


@instruction(WORD, WORD)
def popcount(builder: Any, word: Any) -> Any:
    """Return the number of set bits."""
    return builder.ctpop(word)


@instruction(WORD, WORD)
def lowest_bit(builder: Any, word: Any) -> Any:
    """Return the index of the lowest set bit, or 64 if there is none."""
    return builder.cttz(word, _ZERO_IS_DEFINED)


def at_byte(builder: Any, pointer: Any, byte: Any, kind: ir.Type) -> Any:
    """Write the LLVM code for a pointer to a `kind` that lies `byte` bytes past `pointer`."""
    first_byte = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    wanted_byte = builder.gep(first_byte, [byte])
    return builder.bitcast(wanted_byte, kind.as_pointer())


@instruction(WORD, POINTER, WORD)
def word_at(builder: Any, pointer: Any, byte: Any) -> Any:
    """Return the word that begins at any byte, aligned or not."""
    return builder.load(at_byte(builder, pointer, byte, I64), align=1)


@instruction(types.none, POINTER, WORD, WORD)
def set_word_at(builder: Any, pointer: Any, byte: Any, word: Any) -> None:
    """Write a word that begins at any byte, aligned or not."""
    builder.store(word, at_byte(builder, pointer, byte, I64), align=1)


@instruction(WORD, POINTER, WORD)
def bits_at(builder: Any, pointer: Any, position: Any) -> Any:
    """Return at least 57 bits of little-endian memory, from any bit position on."""
    byte = builder.lshr(position, I64(3))
    word = builder.load(at_byte(builder, pointer, byte, I64), align=1)
    bit_in_byte = builder.and_(position, I64(7))
    return builder.lshr(word, bit_in_byte)


@instruction(WORD, POINTER, WORD)
def read_afresh(builder: Any, pointer: Any, index: Any) -> Any:
    """Return a word that another thread may have written. It is read from memory each time."""
    return builder.load_atomic(builder.gep(pointer, [index]), "monotonic", 8)


@inlined
def low_bits(count: int) -> int:
    """Return a mask of the lowest `count` < 64 bits."""
    return ~(-1 << count)


@instruction(WORD, WORD, WORD)
def _nth_bit_in_hardware(builder: Any, word: Any, rank: Any) -> Any:
    """Do `nth_bit` with x86's pdep, which moves bit i of a number to the word's i-th set bit."""
    signature = ir.FunctionType(I64, [I64, I64])
    pdep = builder.module.declare_intrinsic("llvm.x86.bmi.pdep.64", fnty=signature)
    wanted_bit = builder.call(pdep, [builder.shl(I64(1), rank), word])
    return builder.cttz(wanted_bit, _ZERO_IS_DEFINED)


@inlined
def _nth_bit_in_software(word: int, rank: int) -> int:
    for _ in range(rank):
        word &= word - 1  # clears the lowest set bit
    return lowest_bit(word)


def _has_fast_pdep() -> bool:
    cpu = target()
    return "+bmi2" in cpu.features and cpu.name not in _CPUS_WITH_SLOW_PDEP


# nth_bit(word, rank) is the index of the set bit that has `rank` set bits below it.
nth_bit: Any = _nth_bit_in_hardware if _has_fast_pdep() else _nth_bit_in_software
