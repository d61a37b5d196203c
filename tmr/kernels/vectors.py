"""A numba type of eight words. LLVM maps it onto whatever vector registers the CPU has."""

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
WIDTH = 8
LANES = 64 * WIDTH
VECTOR_BYTES = 8 * WIDTH
LLVM_VECTOR = ir.VectorType(I64, WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="tmr.Vector")


VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, LLVM_VECTOR)


def _define(operation: Any, method: str, arity: int = 2) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Any:
        if arity == 1:
            return lambda a: VECTOR if a == VECTOR else None
        return lambda a, b: VECTOR if a == b == VECTOR else None

    @lower_builtin(operation, *[_VectorType] * arity)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if arity == 1:
            return builder.xor(values[0], LLVM_VECTOR([-1] * WIDTH))
        return getattr(builder, method)(*values)


for _name, _method in {
    "and_": "and_",
    "iand": "and_",
    "or_": "or_",
    "ior": "or_",
    "xor": "xor",
    "ixor": "xor",
    "add": "add",
    "lshift": "shl",
    "rshift": "lshr",
}.items():
    _define(getattr(operator, _name), _method)
_define(operator.invert, "xor", arity=1)


def _element(builder: Any, pointer: Any, index: Any) -> Any:
    first_word = builder.gep(pointer, [builder.mul(index, I64(WIDTH))])
    return builder.bitcast(first_word, LLVM_VECTOR.as_pointer())


@instruction(VECTOR, POINTER, WORD)
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_element(builder, pointer, index), align=8)


@instruction(types.none, POINTER, WORD, VECTOR)
def store(builder: Any, pointer: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _element(builder, pointer, index), align=8)


@instruction(VECTOR, POINTER, WORD)
def load_at(builder: Any, pointer: Any, byte: Any) -> Any:
    return builder.load(at_byte(builder, pointer, byte, LLVM_VECTOR), align=1)


@instruction(types.none, POINTER, WORD, VECTOR)
def store_at(builder: Any, pointer: Any, byte: Any, vector: Any) -> None:
    builder.store(vector, at_byte(builder, pointer, byte, LLVM_VECTOR), align=1)


def _words_down(words: int) -> Any:
    def words_down(builder: Any, vector: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), WIDTH)([(i + words) % WIDTH for i in range(WIDTH)])
        return builder.shuffle_vector(vector, vector, order)

    words_down.__name__ += f"_{words}"
    return instruction(VECTOR, VECTOR)(words_down)


_one_down, _two_down, _four_down = map(_words_down, (1, 2, 4))


@inlined
def second_part(vector: Vector, size: int) -> Vector:
    """Its first `size` bytes are the vector's second `size` bytes, for a power of two below 64."""
    if size >= 16:
        return _four_down(vector) if size == 32 else _two_down(vector)
    return _one_down(vector) if size == 8 else vector >> splat(8 * size)


@instruction(VECTOR, WORD)
def splat(builder: Any, word: Any) -> Any:
    first = builder.insert_element(LLVM_VECTOR(None), word, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@instruction(VECTOR, VECTOR)
def signs(builder: Any, vector: Any) -> Any:
    """Fill each word with its top bit."""
    return builder.ashr(vector, LLVM_VECTOR([63] * WIDTH))


@instruction(VECTOR, VECTOR, VECTOR)
def times_low_halves(builder: Any, *factors: Any) -> Any:
    """The products of the words' low 32 bits."""
    return builder.mul(*(builder.and_(each, LLVM_VECTOR([LOW_HALF] * WIDTH)) for each in factors))


@instruction(WORD, VECTOR)
def nonzero_words(builder: Any, vector: Any) -> Any:
    """A bit for each word that is not 0."""
    nonzero = builder.icmp_unsigned("!=", vector, LLVM_VECTOR(None))
    return builder.zext(builder.bitcast(nonzero, ir.IntType(WIDTH)), I64)


def allocate(vectors: int) -> Words:
    """Zeroed memory in which no vector straddles two cache lines."""
    memory = np.zeros((vectors + 1) * WIDTH, np.int64)
    skipped = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64 // 8
    return memory[skipped : skipped + vectors * WIDTH]
