"""What a sweep measures. Judging its runs is one measurement, and observing them is another."""

from tmr.automaton.observation import Observation
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.measurements.base import Measurement
from tmr.measurements.judging.measurement import Judging
from tmr.measurements.observing.measurement import Observing


def measurement_of(grid: Grid) -> Measurement:
    """Return the measurement that the keys of a sweep ask for."""
    readout = grid.run_readout
    if isinstance(readout, Observation):
        return Observing(readout)
    quantiles: tuple[float, ...] = ()
    if isinstance(grid, Sweep) and grid.quantiles:
        quantiles = tuple(grid.quantiles.values())
    return Judging(readout, grid.histogram or 0, quantiles)
