"""The *vector*, a numba type of eight words, and the operations on it.

LLVM maps a vector onto whatever registers the CPU has. The operators &, |, ^, ~, +, << and >> work
on each word alone, and >> fills with zeros. Both operands must be vectors: `splat` makes one.
"""

import ctypes
import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from tmr.kernels.jit import inlined
from tmr.kernels.words import I64, LOW_HALF, POINTER, WORD, at_byte, instruction

Vector: TypeAlias = Any
Words: TypeAlias = NDArray[np.int64]
WIDTH = 8  # the words of a vector
LANES = 64 * WIDTH  # the bits of a vector
VECTOR_BYTES = 8 * WIDTH
LLVM_VECTOR = ir.VectorType(I64, WIDTH)

_WORD_INDEX = ir.IntType(32)  # LLVM's type for the index of a word in a vector
_WORD_ORDER = ir.VectorType(_WORD_INDEX, WIDTH)
_CACHE_LINE_BYTES = 64

# For each binary operator of Python, the method of LLVM's builder that does it.
_BUILDER_METHODS = {
    operator.and_: "and_",
    operator.iand: "and_",
    operator.or_: "or_",
    operator.ior: "or_",
    operator.xor: "xor",
    operator.ixor: "xor",
    operator.add: "add",
    operator.lshift: "shl",
    operator.rshift: "lshr",
}


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="tmr.Vector")


VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba that a vector is one value of LLVM."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, LLVM_VECTOR)


def _define_binary_operator(operation: Any, builder_method: str) -> None:
    """Teach numba an operator between two vectors: the type of its result, and its code."""

    @type_callable(operation)
    def _type(context: Any) -> Any:
        return lambda left, right: VECTOR if left == right == VECTOR else None

    @lower_builtin(operation, _VectorType, _VectorType)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, builder_method)(*values)


for _operation, _builder_method in _BUILDER_METHODS.items():
    _define_binary_operator(_operation, _builder_method)


@type_callable(operator.invert)
def _type_invert(context: Any) -> Any:
    return lambda operand: VECTOR if operand == VECTOR else None


@lower_builtin(operator.invert, _VectorType)
def _lower_invert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.xor(values[0], _constant(-1))


def _constant(word: int) -> Any:
    """Return LLVM's constant vector with this in each word."""
    return LLVM_VECTOR([word] * WIDTH)


def _vector_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    """Write the LLVM code for a pointer to the vector that lies `index` vectors past `pointer`."""
    first_word = builder.gep(pointer, [builder.mul(index, I64(WIDTH))])
    return builder.bitcast(first_word, LLVM_VECTOR.as_pointer())


@instruction(VECTOR, POINTER, WORD)
def load(builder: Any, pointer: Any, index: Any) -> Any:
    """Return the vector that lies `index` vectors past `pointer`."""
    return builder.load(_vector_pointer(builder, pointer, index), align=8)


@instruction(types.none, POINTER, WORD, VECTOR)
def store(builder: Any, pointer: Any, index: Any, vector: Any) -> None:
    """Write a vector `index` vectors past `pointer`."""
    builder.store(vector, _vector_pointer(builder, pointer, index), align=8)


@instruction(VECTOR, POINTER, WORD)
def load_at(builder: Any, pointer: Any, byte: Any) -> Any:
    """Return the vector that begins at any byte, aligned or not."""
    return builder.load(at_byte(builder, pointer, byte, LLVM_VECTOR), align=1)


@instruction(types.none, POINTER, WORD, VECTOR)
def store_at(builder: Any, pointer: Any, byte: Any, vector: Any) -> None:
    """Write a vector that begins at any byte, aligned or not."""
    builder.store(vector, at_byte(builder, pointer, byte, LLVM_VECTOR), align=1)


def _rotation(words: int) -> Any:
    """Return an instruction that rotates a vector by so many words, towards its first word."""

    def rotate(builder: Any, vector: Any) -> Any:
        order = _WORD_ORDER([(word + words) % WIDTH for word in range(WIDTH)])
        return builder.shuffle_vector(vector, vector, order)

    rotate.__name__ += f"_{words}"
    return instruction(VECTOR, VECTOR)(rotate)


_rotate_one_word = _rotation(1)
_rotate_two_words = _rotation(2)
_rotate_four_words = _rotation(4)


@inlined
def second_part(vector: Vector, size: int) -> Vector:
    """Return a vector whose first `size` bytes are the second `size` bytes of this one.

    `size` is a power of two below 64.
    """
    if size >= 16:
        return _rotate_four_words(vector) if size == 32 else _rotate_two_words(vector)
    if size == 8:
        return _rotate_one_word(vector)
    return vector >> splat(8 * size)


@instruction(VECTOR, WORD)
def splat(builder: Any, word: Any) -> Any:
    """Return the vector that holds this word eight times."""
    in_first_word = builder.insert_element(LLVM_VECTOR(None), word, _WORD_INDEX(0))
    always_the_first = _WORD_ORDER(None)  # None is LLVM's constant of all zeros
    return builder.shuffle_vector(in_first_word, in_first_word, always_the_first)


@instruction(VECTOR, VECTOR)
def signs(builder: Any, vector: Any) -> Any:
    """Fill each word with its top bit."""
    return builder.ashr(vector, _constant(63))


@instruction(VECTOR, VECTOR, VECTOR)
def times_low_halves(builder: Any, first: Any, second: Any) -> Any:
    """Multiply the low 32 bits of two vectors, word by word, into whole words."""
    first_low = builder.and_(first, _constant(LOW_HALF))
    second_low = builder.and_(second, _constant(LOW_HALF))
    return builder.mul(first_low, second_low)


@instruction(WORD, VECTOR)
def nonzero_words(builder: Any, vector: Any) -> Any:
    """Return a word whose bit i is set if the vector's word i is not 0."""
    is_nonzero = builder.icmp_unsigned("!=", vector, LLVM_VECTOR(None))
    bits = builder.bitcast(is_nonzero, ir.IntType(WIDTH))
    return builder.zext(bits, I64)


def allocate(vectors: int) -> Words:
    """Return zeroed memory for so many vectors, of which none straddles two cache lines."""
    memory = np.zeros((vectors + 1) * WIDTH, np.int64)
    first_byte = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    bytes_to_next_line = -first_byte % _CACHE_LINE_BYTES
    first_word = bytes_to_next_line // 8
    return memory[first_word : first_word + vectors * WIDTH]
