"""Print tables in the terminal. `rich` is slow to load, so it is imported only for a table."""

import sys
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rich.table import Table

_MOST_COLUMNS_OF_A_SINGLE_ROW = 8
_UNLIMITED_WIDTH = 10_000  # so that numbers are never cut short


def print_table(
    header: list[str], rows: list[list[str]], note: str = "", justify: Any = "right"
) -> None:
    """Print a table, and below it a note. A single long row is printed as one line a column."""
    if len(rows) == 1 and len(header) > _MOST_COLUMNS_OF_A_SINGLE_ROW:
        table = _names_beside_values(header, rows[0])
    else:
        table = _names_above_values(header, rows, justify)

    lines = _as_text(table).splitlines() + note.splitlines()
    text = "\n".join(line.rstrip() for line in lines)
    encoding = sys.stdout.encoding or "utf-8"
    printable = text.encode(encoding, "replace").decode(encoding)
    click.echo(printable)


def _names_above_values(header: list[str], rows: list[list[str]], justify: Any) -> "Table":
    from rich.table import Column, Table

    columns = [Column(name, justify=justify) for name in header]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    return table


def _names_beside_values(header: list[str], row: list[str]) -> "Table":
    from rich.table import Table

    table = Table.grid(padding=(0, 2))
    for name, value in zip(header, row, strict=True):
        table.add_row(name, value)
    return table


def _as_text(table: "Table") -> str:
    from rich.console import Console

    console = Console(markup=False, highlight=False, width=_UNLIMITED_WIDTH)
    with console.capture() as capture:
        console.print(table)
    return capture.get()
