"""How the cells are updated: in which order, and how faithfully they follow the rule."""

from dataclasses import dataclass
from typing import Any, ClassVar

from tmr.automaton.orders import SYNCHRONOUS, Order, Timing
from tmr.automaton.settings import HoldsSettings, PartName, number_settings
from tmr.errors import InputError

_ROUNDING_OF_ONE = 2**-51


@dataclass(frozen=True)
class Update(HoldsSettings):
    """A way of updating. The table of settings says what each field means.

    >>> Update(noise=0.1, alpha=1).setting_key
    '|noise:0.1'
    """

    noise: float = 0.0
    bias: float = 0.0
    alpha: float = 1.0
    order: Order = SYNCHRONOUS

    part_name: ClassVar[PartName] = "update"

    def __post_init__(self) -> None:
        """Check the numbers, and write them in one way, so that equal updates have one key."""
        for name, setting in number_settings().items():
            if setting.part != self.part_name:
                continue
            value = float(getattr(self, name)) + 0.0  # −0.0 would give a point a second key
            if not setting.least <= value <= setting.most:
                raise InputError(f"{name}: {value} is outside {setting.least}..{setting.most}")
            object.__setattr__(self, name, value)
        if not self.noise:  # then the bias changes nothing, and makes no other point
            object.__setattr__(self, "bias", 0.0)
        if self.noise * (1 + abs(self.bias)) > 1 + _ROUNDING_OF_ONE:
            raise InputError(
                f"noise: with bias {self.bias}, a noise of {self.noise} would flip a cell "
                "with a probability above 1"
            )

    @property
    def rise(self) -> float:
        """The probability that noise turns a 0 into a 1."""
        return min(1.0, self.noise * (1 + self.bias))

    @property
    def fall(self) -> float:
        """The probability that noise turns a 1 into a 0."""
        return min(1.0, self.noise * (1 - self.bias))

    @property
    def is_faithful(self) -> bool:
        """Whether every cell whose turn it is takes just the state that the rule gives it."""
        return not self.noise and self.alpha == 1

    @property
    def is_deterministic(self) -> bool:
        """Whether the updating adds no randomness to that of the rule."""
        return self.is_faithful and self.order.timing is not Timing.AT_RANDOM

    @property
    def is_one_by_one(self) -> bool:
        """Whether cells are updated one at a time."""
        return self.order.timing is not Timing.AT_ONCE

    def chance_of_one(self, by_rule: Any, old: Any) -> Any:
        """Return P(next = 1) for a cell whose turn it is, from the rule's chance and its state."""
        noisy = by_rule * (1 - self.fall) + (1 - by_rule) * self.rise
        return self.alpha * noisy + (1 - self.alpha) * old

    def chances_of_change(self, by_rule: Any) -> tuple[Any, Any]:
        """Return the chances that a 0 changes and that a 1 does, from the rule's chance of a 1.

        Each is a sum of products, so a small chance keeps its digits.
        """
        rises = self.alpha * (by_rule * (1 - self.fall) + (1 - by_rule) * self.rise)
        falls = self.alpha * (by_rule * self.fall + (1 - by_rule) * (1 - self.rise))
        return rises, falls


PERFECT = Update()  # synchronous, and without noise
