"""Starts, the configurations that runs begin with. None is tied: see `Start.tie`."""

from tmr.automaton.starts.base import Start
from tmr.automaton.starts.given import Given
from tmr.automaton.starts.kinds import (
    Bernoulli,
    Binomial,
    Block,
    Density,
    UniformBlock,
    UniformDensity,
)

# Each kind of start, by its name in a config.
STARTS: dict[str, type[Start]] = {
    start.name: start
    for start in (Block, Density, UniformBlock, UniformDensity, Binomial, Bernoulli, Given)
}
