"""How long tmr waits for a batch system."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Intervals:
    """In seconds. An interval doubles for as long as nothing changes."""

    first: float = 5
    longest_between_listings: float = 30
    longest_between_submissions: float = 300
    reminder: float = 60
    stuck: float = 15  # some sites hold every job for a moment
    to_appear: float = 60  # some sites serve listings from a cache
    outage: float = 1800  # how long to bear one, with no worker left

    def after(self, repeats: int, longest: float) -> float:
        return min(self.first * 2 ** min(repeats, 30), longest)
