"""Loops that evaluate truth tables, written as LLVM's text. LLVM compiles one in milliseconds.

Each loop is a function (cells, planes, vectors, program). For each of so many vectors of cells, it
loads the neighbours, and writes output j of the table to plane j. There are two kinds. One reads
its tables from the `program`, and so serves them all. The other is the circuit of one rule, which
is up to ten times quicker.

The parts of a loop's text share these names:

    %x        the byte that the loop has reached, in the cells and in the planes
    %row{i}   where neighbour i of the first cell lies
    %cell{i}  the states of neighbour i, at %x
    %output   where the first plane is written, at %x
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

from llvmlite import binding

from tmr.kernels.jit import target
from tmr.kernels.tables.circuit import always_true, build_circuit, cell_functions, function_of
from tmr.kernels.tables.program import LEAVES, OFFSETS, OUTPUTS, TILE
from tmr.kernels.vectors import VECTOR_BYTES

# The loops go by the CPU's own registers, of which a whole vector would need twice as many.
_REGISTER_BYTES = VECTOR_BYTES if "+avx512f" in target().features else VECTOR_BYTES // 2
REGISTER_WORDS = _REGISTER_BYTES // 8
# LLVM's text for the type of a register, and for one of all zeros and one of all ones.
REGISTER = f"<{REGISTER_WORDS} x i64>"
_FALSE = "zeroinitializer"
_TRUE = "<" + ", ".join(["i64 -1"] * REGISTER_WORDS) + ">"

# The loop for any table stores the 16 Boolean functions of two cells so many words apart.
LEAF_WORDS = REGISTER_WORDS
PLANE_BYTES = TILE * VECTOR_BYTES
_WIDEST_WINDOW = 7  # the most registers that a window may span

# A *window* is some consecutive registers of cells that hold all neighbours, so that a loop loads
# each cell only once. This tuple has the register of each neighbour. It is empty if the neighbours
# do not fit a window.
Window: TypeAlias = tuple[int, ...]


class Loop(NamedTuple):
    """A loop in machine code."""

    address: int
    engine: Any  # owns the code, so it must outlive every call


@cache
def loop_for_any_table(inputs: int) -> Loop:
    """Return the loop that reads tables of so many neighbours from its program."""
    return compile_loop(_loop_text(inputs, window=(), body=any_table_body(inputs)))


@lru_cache(maxsize=256)
def loop_for_table(entries: bytes, outputs: int, window: Window) -> Loop:
    """Return the loop that is the circuit of one table. Bit j of each entry is output j."""
    inputs = len(entries).bit_length() - 1
    return compile_loop(_loop_text(inputs, window, body=circuit_body(entries, outputs)))


def window_of(offsets: Sequence[int]) -> Window:
    """Return the window for these distances in bytes, if a few whole registers hold them all."""
    for offset in offsets:
        if offset % _REGISTER_BYTES != 0 or offset >= _WIDEST_WINDOW * _REGISTER_BYTES:
            return ()
    return tuple(offset // _REGISTER_BYTES for offset in offsets)


def compile_loop(lines: Sequence[str]) -> Loop:
    """Compile LLVM's text of a function named `loop`."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu = target()
    machine = binding.Target.from_triple(cpu.triple).create_target_machine(
        cpu=cpu.name, features=cpu.features, opt=2, jit=True
    )
    module = binding.parse_assembly("\n".join(lines))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return Loop(engine.get_function_address("loop"), engine)


def _loop_text(inputs: int, window: Window, body: Iterator[str]) -> list[str]:
    """Return the lines of a whole loop. Its `body` turns each %cell{i} into the outputs."""
    neighbours = _slide_neighbours(window) if window else _load_neighbours(inputs)
    return [
        "define void @loop(ptr %cells, ptr %planes, i64 %vectors, ptr %program) {",
        "entry:",
        *_entry(inputs, window),
        "br label %loop",
        "loop:",
        "%x = phi i64 [0, %entry], [%next_x, %next]",
        *neighbours,
        "%output = getelementptr i8, ptr %planes, i64 %x",
        *body,
        "br label %next",
        "next:",
        f"%next_x = add i64 %x, {_REGISTER_BYTES}",
        "%goes_on = icmp slt i64 %next_x, %end",
        "br i1 %goes_on, label %loop, label %exit",
        "exit:",
        "ret void",
        "}",
    ]


def body_entry() -> Iterator[str]:
    """Yield the lines that must run once before a loop, for the sake of its body."""
    # Room for the 16 functions of two cells, of which the first and the last are constant.
    yield f"%functions = alloca [16 x {REGISTER}]"
    yield f"store {REGISTER} {_FALSE}, ptr %functions"
    yield f"%true = getelementptr {REGISTER}, ptr %functions, i64 15"
    yield f"store {REGISTER} {_TRUE}, ptr %true"

    yield from _read_word("outputs", "program", OUTPUTS)
    yield f"%first_leaves = getelementptr i64, ptr %program, i64 {LEAVES}"


def _entry(inputs: int, window: Window) -> Iterator[str]:
    """Yield the lines that run once, before the loop."""
    yield from body_entry()
    yield f"%end = mul i64 %vectors, {VECTOR_BYTES}"
    for i in range(inputs):
        yield from _read_word(f"offset{i}", "program", OFFSETS + i)
    for i in range(inputs):
        yield f"%row{i} = getelementptr i8, ptr %cells, i64 %offset{i}"

    # A window begins with all of its registers loaded but the last.
    preloaded = range(max(window, default=0))
    for i in preloaded:
        yield f"%from{i} = getelementptr {REGISTER}, ptr %cells, i64 {i}"
    for i in preloaded:
        yield f"%first{i} = load {REGISTER}, ptr %from{i}, align 1"


def _read_word(name: str, pointer: str, index: int) -> Iterator[str]:
    """Yield the lines for `name = pointer[index]`."""
    yield f"%{name}.at = getelementptr i64, ptr %{pointer}, i64 {index}"
    yield f"%{name} = load i64, ptr %{name}.at"


def _copy(name: str, source: str) -> str:
    """Return the line that gives a register a second name. LLVM has no plain assignment."""
    return f"%{name} = or {REGISTER} %{source}, {_FALSE}"


def _load_neighbours(inputs: int) -> Iterator[str]:
    """Yield the lines that load each %cell{i} from memory."""
    for i in range(inputs):
        yield f"%at{i} = getelementptr i8, ptr %row{i}, i64 %x"
        yield f"%cell{i} = load {REGISTER}, ptr %at{i}, align 1"


def _slide_neighbours(window: Window) -> Iterator[str]:
    """Yield the lines that slide the neighbourhood through registers, to load each cell once."""
    last = max(window)
    for i in range(last):
        yield f"%held{i} = phi {REGISTER} [%first{i}, %entry], [%held{i + 1}, %next]"
    yield f"%at = getelementptr i8, ptr %row{window.index(last)}, i64 %x"
    yield f"%held{last} = load {REGISTER}, ptr %at, align 1"
    for i, distance in enumerate(window):
        yield _copy(f"cell{i}", f"held{distance}")


def circuit_body(entries: bytes, output_count: int) -> Iterator[str]:
    """Yield the lines that compute each bit of a table's entries by gates, and write its plane."""
    inputs = len(entries).bit_length() - 1
    outputs = []
    for output in range(output_count):
        values = [(entry >> output) & 1 for entry in entries]
        outputs.append(function_of(values))

    true = always_true(inputs)
    names = {0: _FALSE, true: _TRUE}  # of the functions that are at hand
    for i, cell in enumerate(cell_functions(inputs)):
        names[cell] = f"%cell{i}"
        names[cell ^ true] = f"%not{i}"
        yield f"%not{i} = xor {REGISTER} %cell{i}, {_TRUE}"
    for function, gate in build_circuit(outputs, inputs).items():
        name = f"%gate{len(names)}"
        names[function] = name
        yield f"{name} = {gate.operation} {REGISTER} {names[gate.first]}, {names[gate.second]}"
    for j, function in enumerate(outputs):
        yield f"%plane{j} = getelementptr i8, ptr %output, i64 {j * PLANE_BYTES}"
        yield f"store {REGISTER} {names[function]}, ptr %plane{j}, align 1"


def any_table_body(inputs: int) -> Iterator[str]:
    """Yield the lines that evaluate the program's table for each output, and write its plane.

    A table is a binary tree over all cells but the last two. Each leaf is one of the 16 functions
    of those two. All 16 are written to memory, and each table picks its leaves there by address.
    """
    yield from _functions_of_two_cells(f"cell{inputs - 2}", f"cell{inputs - 1}")
    yield "br label %table"
    yield "table:"
    yield "%left = phi i64 [%outputs, %loop], [%fewer, %table]"
    yield "%leaves = phi ptr [%first_leaves, %loop], [%next_leaves, %table]"
    yield "%plane = phi ptr [%output, %loop], [%next_plane, %table]"
    yield from _tree_node(inputs, cell=0, number=0)
    yield f"store {REGISTER} %n0.0, ptr %plane, align 1"
    yield f"%next_plane = getelementptr i8, ptr %plane, i64 {PLANE_BYTES}"
    yield f"%next_leaves = getelementptr i64, ptr %leaves, i64 {2 ** (inputs - 2)}"
    yield "%fewer = sub i64 %left, 1"
    yield "%is_last = icmp eq i64 %fewer, 0"
    yield "br i1 %is_last, label %done, label %table"
    yield "done:"


def _functions_of_two_cells(a: str, b: str) -> Iterator[str]:
    """Yield the lines that write the 14 functions of two cells that are not constant.

    Function k has the truth table k: its value is bit 2a + b of k.
    """
    yield _copy("f12", a)
    yield _copy("f10", b)
    yield f"%f8 = and {REGISTER} %{a}, %{b}"
    for first, second in ((12, 8), (10, 8), (12, 10), (6, 8)):  # the other even ones
        yield f"%f{first ^ second} = xor {REGISTER} %f{first}, %f{second}"
    for even in range(2, 16, 2):  # the odd ones are their complements
        yield f"%f{15 - even} = xor {REGISTER} %f{even}, {_TRUE}"
    for function in range(1, 15):
        yield f"%f{function}.at = getelementptr {REGISTER}, ptr %functions, i64 {function}"
        yield f"store {REGISTER} %f{function}, ptr %f{function}.at"


def _tree_node(inputs: int, cell: int, number: int) -> Iterator[str]:
    """Yield the lines that compute %n{cell}.{number}, a node of the tree that splits on a cell.

    A node is `low ^ (cell & difference)`. Its first child is the half of the table with the cell
    at 0, and its second child is the difference of the two halves.
    """
    name = f"n{cell}.{number}"
    is_leaf = cell == inputs - 2
    if is_leaf:
        yield from _read_word(f"{name}.leaf", "leaves", number)
        yield f"%{name}.from = getelementptr i64, ptr %functions, i64 %{name}.leaf"
        # A volatile load stays where it is, which keeps few values live.
        yield f"%{name} = load volatile {REGISTER}, ptr %{name}.from"
        return
    low = 2 * number
    difference = 2 * number + 1
    yield from _tree_node(inputs, cell + 1, difference)
    yield f"%{name}.part = and {REGISTER} %cell{cell}, %n{cell + 1}.{difference}"
    yield from _tree_node(inputs, cell + 1, low)
    yield f"%{name} = xor {REGISTER} %{name}.part, %n{cell + 1}.{low}"
