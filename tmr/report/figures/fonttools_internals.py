"""All that tmr uses of fontTools' private interfaces, to save PDF figures sooner."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_layout_tables() -> Iterator[None]:
    """Most of a PDF's time goes into the font's tables for placing glyphs, which it never uses.

    matplotlib has no option for this. If fontTools changes, saving is slow again, and still right.
    """
    from fontTools.subset import Options

    usual = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*usual, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        Options._drop_tables_default = usual
