"""A stand-in for the stages that the general kernel does not take yet."""

from collections.abc import Iterator

import numpy as np

from tmr.automaton import reference
from tmr.automaton.point import Point
from tmr.automaton.starts.given import unpack_words
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.observed.pieces import Piece, Pieces


def _starts(batch: KernelBatch, point: Point) -> tuple[np.ndarray, np.random.Generator]:
    rng = np.random.default_rng(batch.stream[:4].view(np.uint64))
    runs = len(batch.endings)
    if batch.given_rows:
        return unpack_words(batch.given, point.n)[np.arange(runs) % batch.given_rows], rng
    return point.start.draw(point.n, runs, rng), rng


def judge(batch: KernelBatch, point: Point) -> None:
    batch.endings[:] = reference.judge_starts(point, *_starts(batch, point))


def observe(batch: KernelBatch, point: Point) -> Iterator[Piece]:
    ones, kinks = reference.observe_starts(point, *_starts(batch, point))
    row_of = {time: row for row, time in enumerate(point.observation.times)}
    pieces = Pieces(point)
    for first in range(0, len(batch.endings), 512):
        runs = min(512, len(batch.endings) - first)
        for piece in pieces.of_runs(first, runs):
            rows = [row_of[time] for time in piece.times.tolist()]
            counts = (ones + (kinks << 32))[rows, first : first + runs]
            piece.counts.ravel()[: counts.size] = counts.ravel()
            yield piece
