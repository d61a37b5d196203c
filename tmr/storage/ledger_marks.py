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


def add_marks(ledger: Ledger, names: Iterable[str]) -> None:
    """A name keeps its first token."""
    for _ in ledger.entries(SOLUTION, RECORD):  # this sets aside damage that no sweep came upon
        pass
    marked = {entry.key for entry in ledger.entries(MARK)}
    tokens = {name: os.urandom(12).hex().encode() for name in names if name not in marked}
    ledger.put([Entry(MARK, name, token) for name, token in tokens.items()])


def read_marks(path: Path, *, thoroughly: bool = False) -> dict[str, str]:
    """A ledger that is missing or unusable has none. Opening it for work will say what is wrong.

    Read `thoroughly`, it also has none while anything is damaged, or shard files wait.
    """
    files, damaged = shard_files(path), DamageLog(is_quiet=True)
    if thoroughly and files:
        return {}
    try:
        with read_ledger(path, files, damaged=damaged, old_formats=False) as ledger:
            if thoroughly and ledger.database:
                if ledger.database.structural_fault():
                    return {}
                for _ in ledger.entries():
                    pass
            marks = {entry.key: entry.data.decode() for entry in ledger.entries(MARK)}
    except RunError:
        return {}
    return {} if thoroughly and damaged.names else marks
