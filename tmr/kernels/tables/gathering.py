"""Loops that update one cell after another in many runs at once, written as LLVM's text.

Each loop is a function (turns, frame, count, program). For each of so many *turns*, it finds the
cell and its inputs by their numbers, evaluates the table, applies the coins, and writes the cell.
Each turn sees the results of all earlier ones, unless they are written to a second array. The CPU
overlaps the turns that do not need them.

The table's first output is a neighbourhood's new state, unless a coin changes that. Each further
output has coins of one probability, and marks the neighbourhoods whose state these coins flip.

As in `native`, one kind of loop serves all tables and the other is the circuit of one. Their
bodies come from there, and so do the names %cell{i} and %output.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from tmr.kernels.coins import SUPPLY_WORDS
from tmr.kernels.tables import native
from tmr.kernels.tables.native import PLANE_BYTES, REGISTER, REGISTER_WORDS, Loop

# A *frame* is an array with the addresses that a loop needs. These are its words.
CELLS = 0
WIRING = 1  # for each cell of the stage, as int32: its number, and the numbers of its inputs
PLANES = 2  # scratch space for the table's outputs
TABLE_COINS = 3  # a supply for each output but the first, `SUPPLY_WORDS` apart
RISES = 4  # the coins of `Noise`
FALLS = 5
UPDATES = 6
TARGETS = 7  # where the new states go: the cells themselves, or an array like them
FRAME_WORDS = 8
_FRAME_NAMES = {
    CELLS: "cells",
    WIRING: "wiring",
    PLANES: "output",
    TABLE_COINS: "table_coins",
    RISES: "rises",
    FALLS: "falls",
    UPDATES: "updates",
    TARGETS: "targets",
}

# So many turns ahead, a loop asks the memory for a row of the wiring, and for the cells in it.
_ROWS_AHEAD = 32
_CELLS_AHEAD = 12


class Form(NamedTuple):
    """All that a loop's text depends on, besides the entries of the table."""

    inputs: int
    outputs: int
    cell_words: int  # 1, 2, 4 or 8
    prefetches_cells: bool  # which pays only if they do not fit the nearer caches
    # As in `Noise`.
    is_noisy: bool
    is_biased: bool
    is_partial: bool

    @property
    def part_words(self) -> int:
        """The words of a cell that one round of the loop updates: all that a register holds."""
        return min(self.cell_words, REGISTER_WORDS)

    @property
    def part_type(self) -> str:
        return f"<{self.part_words} x i64>"

    @property
    def table_inputs(self) -> int:
        """A table of one input is given as a table that reads this input twice."""
        return max(self.inputs, 2)


@cache
def loop_for_any_table(form: Form) -> Loop:
    """Return the loop that reads tables of this form from its program."""
    return native.compile_loop(_loop_text(form, native.any_table_body(form.table_inputs)))


@lru_cache(maxsize=256)
def loop_for_table(entries: bytes, form: Form) -> Loop:
    """Return the loop that is the circuit of one table. Bit j of each entry is output j."""
    return native.compile_loop(_loop_text(form, native.circuit_body(entries, form.outputs)))


def _loop_text(form: Form, body: Iterator[str]) -> list[str]:
    """Return the lines of a whole loop. Its `body` turns each %cell{i} into the outputs.

    A cell that is wider than a register takes a round for each of its parts. They hold different
    runs, and so do not affect each other.
    """
    parts = form.cell_words // form.part_words
    return [
        "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
        "define void @loop(ptr %turns, ptr %frame, i64 %count, ptr %program) {",
        "entry:",
        *native.body_entry(),
        *_read_frame(),
        f"%rounds = mul i64 %count, {parts}",
        "%last_turn = sub i64 %count, 1",
        "br label %loop",
        "loop:",
        "%round = phi i64 [0, %entry], [%next_round, %next]",
        f"%turn = udiv i64 %round, {parts}",
        f"%part = urem i64 %round, {parts}",
        f"%parts = getelementptr {form.part_type}, ptr %cells, i64 %part",
        *_prefetch(form),
        *_find_row(form, "row", "turn"),
        *_find_cells(form, "place", "row"),
        *_load_inputs(form),
        *body,
        *_draw_by_table(form),
        *_apply_noise(form),
        *_write_cell(form),
        "br label %next",
        "next:",
        "%next_round = add i64 %round, 1",
        "%goes_on = icmp slt i64 %next_round, %rounds",
        "br i1 %goes_on, label %loop, label %exit",
        "exit:",
        "ret void",
        "}",
    ]


def _read_frame() -> Iterator[str]:
    """Yield the lines that give each address of the frame its name."""
    for index, name in _FRAME_NAMES.items():
        yield f"%{name}.in_frame = getelementptr i64, ptr %frame, i64 {index}"
        yield f"%{name} = load ptr, ptr %{name}.in_frame"


def _find_row(form: Form, name: str, turn: str) -> Iterator[str]:
    """Yield the lines that find the row of the wiring for the turn of this index."""
    yield f"%{name}.turn = getelementptr i64, ptr %turns, i64 %{turn}"
    yield f"%{name}.index = load i64, ptr %{name}.turn"
    yield f"%{name} = getelementptr [{1 + form.inputs} x i32], ptr %wiring, i64 %{name}.index"


def _find_later_row(form: Form, name: str, distance: int) -> Iterator[str]:
    """Yield the lines that find the row for so many turns later, or else for the last turn."""
    yield f"%{name}.wanted = add i64 %turn, {distance}"
    yield f"%{name}.exists = icmp slt i64 %{name}.wanted, %last_turn"
    yield f"%{name}.found = select i1 %{name}.exists, i64 %{name}.wanted, i64 %last_turn"
    yield from _find_row(form, name, f"{name}.found")


def _find_cells(form: Form, name: str, row: str) -> Iterator[str]:
    """Yield the lines for %{name}0, where a row's cell lies, and %{name}1 on, for its inputs."""
    for i in range(1 + form.inputs):
        yield f"%{name}{i}.at = getelementptr i32, ptr %{row}, i64 {i}"
        yield f"%{name}{i}.number = load i32, ptr %{name}{i}.at"
        cell = f"[{form.cell_words} x i64]"
        yield f"%{name}{i} = getelementptr {cell}, ptr %parts, i32 %{name}{i}.number"


def _prefetch(form: Form) -> Iterator[str]:
    """Yield the lines that bring into the cache what later turns will read."""
    yield from _find_later_row(form, "far_row", _ROWS_AHEAD)
    pointers = ["far_row"]
    if form.prefetches_cells:
        yield from _find_later_row(form, "near_row", _CELLS_AHEAD)
        yield from _find_cells(form, "soon", "near_row")
        pointers += [f"soon{i}" for i in range(1 + form.inputs)]
    for pointer in pointers:
        # The numbers say: for reading, into all levels of the cache, as data.
        yield f"call void @llvm.prefetch.p0(ptr %{pointer}, i32 0, i32 3, i32 1)"


def _load_inputs(form: Form) -> Iterator[str]:
    """Yield the lines that load each %cell{i}. A narrow cell leaves a part of a register unused."""
    widening = _first_words(form.part_words, REGISTER_WORDS)
    part = form.part_type
    for i in range(form.table_inputs):
        column = 1 + min(i, form.inputs - 1)
        yield f"%input{i} = load {part}, ptr %place{column}, align 8"
        yield f"%cell{i} = shufflevector {part} %input{i}, {part} zeroinitializer, {widening}"


def _first_words(used: int, length: int) -> str:
    """Return the mask of a shuffle that keeps so many words, and fills up with zeros."""
    indices = [f"i32 {min(word, used)}" for word in range(length)]
    return f"<{length} x i32> <{', '.join(indices)}>"


def _load_coins(form: Form, name: str, supply: str) -> Iterator[str]:
    """Yield the lines that load this round's coins from a supply."""
    yield f"%{name}.at = getelementptr {form.part_type}, ptr %{supply}, i64 %round"
    yield f"%{name} = load {form.part_type}, ptr %{name}.at, align 8"


def _draw_by_table(form: Form) -> Iterator[str]:
    """Yield the lines for %by_table, the state that the table and its coins give."""
    part = form.part_type
    narrowing = _first_words(form.part_words, form.part_words)
    for j in range(form.outputs):
        yield f"%whole{j}.at = getelementptr i8, ptr %output, i64 {j * PLANE_BYTES}"
        yield f"%whole{j} = load {REGISTER}, ptr %whole{j}.at, align 1"
        yield f"%marked{j} = shufflevector {REGISTER} %whole{j}, {REGISTER} poison, {narrowing}"

    ones = "marked0"
    for j in range(1, form.outputs):
        yield f"%supply{j} = getelementptr i64, ptr %table_coins, i64 {(j - 1) * SUPPLY_WORDS}"
        yield from _load_coins(form, f"heads{j}", f"supply{j}")
        yield f"%won{j} = and {part} %marked{j}, %heads{j}"
        yield f"%ones{j} = xor {part} %{ones}, %won{j}"
        ones = f"ones{j}"
    yield f"%by_table = or {part} %{ones}, zeroinitializer"


def _select(form: Form, name: str, mask: str, if_set: str, if_clear: str) -> Iterator[str]:
    """Yield the lines for `name = if_set if mask else if_clear`, bit by bit."""
    yield f"%{name}.differs = xor {form.part_type} %{if_set}, %{if_clear}"
    yield f"%{name}.changes = and {form.part_type} %{name}.differs, %{mask}"
    yield f"%{name} = xor {form.part_type} %{name}.changes, %{if_clear}"


def _apply_noise(form: Form) -> Iterator[str]:
    """Yield the lines for %noisy, the state after the noise."""
    if form.is_biased:
        yield from _load_coins(form, "rise", "rises")
        yield from _load_coins(form, "fall", "falls")
        yield from _select(form, "flip", mask="by_table", if_set="fall", if_clear="rise")
    elif form.is_noisy:
        yield from _load_coins(form, "flip", "rises")
    flips = "%flip" if form.is_noisy else "zeroinitializer"
    yield f"%noisy = xor {form.part_type} %by_table, {flips}"


def _write_cell(form: Form) -> Iterator[str]:
    """Yield the lines that write the new state, in the runs in which the cell takes it."""
    state = "noisy"
    if form.is_partial:
        yield from _load_coins(form, "is_updated", "updates")
        yield f"%old = load {form.part_type}, ptr %place0, align 8"
        yield from _select(form, "taken", mask="is_updated", if_set="noisy", if_clear="old")
        state = "taken"
    cell = f"[{form.cell_words} x i64]"
    yield f"%target_parts = getelementptr {form.part_type}, ptr %targets, i64 %part"
    yield f"%target = getelementptr {cell}, ptr %target_parts, i32 %place0.number"
    yield f"store {form.part_type} %{state}, ptr %target, align 8"
