"""A run ends when all cells agree, or nearly all."""

from dataclasses import dataclass
from typing import Any, Self

from tmr.automaton.readouts.base import Readout, Thresholds
from tmr.errors import InputError
from tmr.parsing.numbers import cells_of, to_float, widened


class Uniform(Readout):
    name, description = "uniform", "until all cells agree"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n, wrong_up_to=0)

    def key(self, n: int) -> str:
        return ""


@dataclass(frozen=True)
class Within(Readout):
    share: float

    name, example = "within", "0.1"

    @classmethod
    def from_argument(cls, argument: Any) -> Self:
        if not 0 <= (share := to_float(widened(argument))) < 0.5:
            raise InputError(f"must be at least 0 and below 0.5, not {share}")
        return cls(share)

    @property
    def spec(self) -> Any:
        return {self.name: self.share}

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"until all but {100 * self.share:.4g}% of the cells agree"

    def during(self, n: int) -> Thresholds:
        dissenters = min(cells_of(self.share, n), (n - 1) // 2)
        return Thresholds(correct_from=n - dissenters, wrong_up_to=dissenters)

    def key(self, n: int) -> str:
        dissenters = self.during(n).wrong_up_to
        return f"|{self.name}:{dissenters}" if dissenters else ""
