"""Read-outs, which tell when a run ends and whether it is then correct."""

from tmr.automaton.readouts.base import Readout
from tmr.automaton.readouts.kinds import Majority, Memory, Uniform, Within

READOUTS: dict[str, type[Readout]] = {
    readout.name: readout for readout in (Uniform, Within, Majority, Memory)
}
UNIFORM = Uniform()
