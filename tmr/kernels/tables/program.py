"""The *program* that a loop of `native` reads, and how a kernel calls such a loop.

A program is an array of words: the number of the table's outputs, the neighbours' distances in
bytes, and the leaves of a tree for each output. A deterministic table has one *output*, the new
state. A stochastic table has one for each bit of `compiled.Entries.digits`.
"""

from typing import Any

from llvmlite import ir
from numba import types

from tmr.kernels.jit import inlined
from tmr.kernels.words import I64, POINTER, WORD, Pointer, instruction, offset

# So many vectors of cells are updated together, while they are in the first-level cache. A *plane*
# has this size, and holds one output of the table for those cells.
TILE = 16
MOST_NEIGHBOURS = 13
# The words of a program at which its parts begin.
OUTPUTS = 0
OFFSETS = 1
LEAVES = OFFSETS + MOST_NEIGHBOURS


@instruction(types.none, WORD, POINTER, POINTER, WORD, POINTER)
def call_loop(builder: Any, loop: Any, cells: Any, planes: Any, vectors: Any, program: Any) -> None:
    """Call the loop whose machine code has the address `loop`."""
    pointer = I64.as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [pointer, pointer, I64, pointer])
    function = builder.inttoptr(loop, signature.as_pointer())
    builder.call(function, [cells, planes, vectors, program])


@inlined
def write_leaves(program: Pointer, entries: Pointer, length: int, leaf_words: int) -> None:
    """Write a table of `length` entries into a program, as the leaves of each output's tree.

    A leaf names one of the 16 functions of the last two cells, by its offset in words. Those
    functions lie `leaf_words` apart.
    """
    leaf_count = length >> 2
    for output in range(program[OUTPUTS]):
        leaves = offset(program, LEAVES + output * leaf_count)

        # Four entries in a row are the truth table of such a function.
        for leaf in range(leaf_count):
            function = 0
            for entry in range(4):
                value = (entries[4 * leaf + entry] >> output) & 1
                function |= value << entry
            leaves[leaf] = function * leaf_words

        # At each level of the tree, the difference of two halves replaces the upper one.
        half = 1
        while half < leaf_count:
            for leaf in range(leaf_count):
                leaves[leaf] ^= leaves[leaf ^ half] if leaf & half else 0
            half <<= 1
