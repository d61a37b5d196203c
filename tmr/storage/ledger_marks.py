"""Marks, by which a store knows the ledger that it was made from.

A mark is a random token that is put in the ledger once a sweep is complete there. Whatever removes
work, or may change which runs a sweep uses, drops the marks. So every ledger that holds the token
gives that sweep the same numbers.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from tmr.errors import RunError
from tmr.storage.entries import MARK, RECORD, SOLUTION, Entry
from tmr.storage.ledger import DamageLog, Ledger
from tmr.storage.opening import read_ledger
from tmr.storage.shard_files import shard_files

_TOKEN_BYTES = 12


def add_marks(ledger: Ledger, names: Iterable[str]) -> None:
    """Put a mark in the ledger for each of these names. One that has a mark keeps its token."""
    # This sets aside any damage that no sweep came upon.
    ledger.check_entries(SOLUTION, RECORD)
    marked = {entry.key for entry in ledger.entries(MARK)}
    tokens = {name: _new_token() for name in names if name not in marked}
    ledger.put([Entry(MARK, name, token) for name, token in tokens.items()])


def _new_token() -> bytes:
    return os.urandom(_TOKEN_BYTES).hex().encode()


def read_marks(path: Path, *, thoroughly: bool = False) -> dict[str, str]:
    """Return the token of each mark in the ledger at `path`, by the mark's name.

    A ledger that is missing or unusable has none. Opening it for work will say what is wrong.
    Read `thoroughly`, it also has none while anything is damaged, or while shard files wait.
    """
    waiting_files = shard_files(path)
    if thoroughly and waiting_files:
        return {}
    damaged = DamageLog(is_quiet=True)
    try:
        with read_ledger(path, waiting_files, damaged=damaged, old_formats=False) as ledger:
            if thoroughly and ledger.database:
                if ledger.database.structural_fault():
                    return {}
                ledger.check_entries()
            marks = {entry.key: entry.data.decode() for entry in ledger.entries(MARK)}
    except RunError:
        return {}
    if thoroughly and damaged.names:
        return {}
    return marks
