"""What the parts of a solve cost, and which points are too large to solve.

These are formulas, so all machines choose alike. They decide which points get exact values. So they
stay fixed, and do not follow the solvers' speed.
"""

import math

from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.rule184_classifiers import Procedure
from tmr.theory.sizes import MOST_MOVES, count_configurations, size_of_step

LARGEST_BLOCK_RING = 3001  # the most cells for the chain of blocks, or for running a few starts
MOST_CELLS = 21  # the most cells for a solve over all configurations
MOST_SECONDS = 600  # the longest estimated time of one solve
MOST_DENSE_STATES = 4200  # the most states of a dense matrix: enough for 16 cells, up to shifts
LARGEST_PLAIN_PRODUCT = 700  # dense matrices of up to so many states are multiplied without BLAS
ITERATIONS = 500  # solving a linear system by iteration is taken to cost so many steps


def uses_block_chain(point: Point) -> bool:
    """Whether the point is solved by `block_chain`, the small chain for blocks as starts."""
    return point.start.is_block and point.eta is not None


def random_wiring(lattice: Lattice) -> str | None:
    """Return the complaint about a graph or a rewiring that each realization draws anew."""
    if not lattice.is_random:
        return None
    if lattice.graph is None:
        return (
            "`rewire` above 0 draws the cells' inputs at random, and has no exact values. "
            "A counting rule has them on one graph, such as `tmr.edges` gives"
        )
    kind = f"`graph: {lattice.graph.name}`"
    if lattice.rewire:
        kind += " with `rewire` above 0"
    return (
        f"{kind} is drawn at random, and has no exact values. "
        "Give one graph of that law as `graph`, from `tmr.edges`"
    )


def too_many_cells(point: Point) -> str | None:
    """Return the complaint about a lattice that is too large for exact values."""
    start = point.start
    is_run_from_few_starts = start.placement != "density" and not point.rule.has_stages
    if uses_block_chain(point) or is_run_from_few_starts:
        most = LARGEST_BLOCK_RING
        what = "of blocks" if start.is_block else "of own starts"
    else:
        most = MOST_CELLS
        what = "on a graph" if point.lattice.graph else "over all rings"
    if point.n > most:
        return f"n = {point.n} is past the limit of {most} for exact values {what}"
    return None


def unknown_start(point: Point) -> str | None:
    """Return the complaint about a kind of start that does not tell its distribution."""
    start = point.start
    if not start.placement and not start.count_listed(point.n):
        return f"there is no exact solver for `initial: {start.name}`"
    return None


def too_many_moves(point: Point) -> str | None:
    """Return the complaint about a chain that would not fit in memory."""
    moves = _count_moves(point)
    if moves <= MOST_MOVES:
        return None
    return f"the chain for n = {point.n} has {moves:.0e} moves, past the limit of {MOST_MOVES:.0e}"


def _count_moves(point: Point) -> float:
    if uses_block_chain(point):
        return 4 * (2 + point.n**2 // 4)
    return size_of_step(point).moves if point.rule.has_stages else 0


def count_states(point: Point) -> float:
    """Return about how many states the chain of a rule with stages has."""
    if uses_block_chain(point):
        return point.n * point.n / 4
    return count_configurations(point)


def product_seconds(states: float, columns: float) -> float:
    """Return the cost of multiplying a chain's dense matrix by one with so many columns."""
    is_plain = states <= LARGEST_PLAIN_PRODUCT or columns < states
    return 1e-5 + (7e-10 if is_plain else 7e-11) * states * states * columns


def enumerating_seconds(point: Point) -> float:
    """Return the cost of running a rule that has no stages from every start."""
    n = point.n
    starts = {"block": n, "density": 2 ** min(n, 99)}.get(point.start.placement or "")
    cells = n * (starts or point.start.count_listed(n))
    if isinstance(point.rule, Procedure):
        return 4e-9 * n * cells + 5e-5 * n
    return (1 + point.max_steps) * (1e-4 + 1e-8 * cells)


def step_seconds(point: Point) -> float:
    """Return the cost of one more step of a point's chain."""
    return stepping_seconds(point, 1) - stepping_seconds(point, 0)


def stepping_seconds(point: Point, steps: float) -> float:
    """Return the cost of building a point's chain, and of making so many steps of it."""
    n = point.n
    moves = _count_moves(point)
    if uses_block_chain(point):
        return 1e-3 + 5e-8 * moves + steps * (4e-6 + 7e-10 * moves)
    passes = 1 if _judges_both_majorities_alike(point) else 2
    if size_of_step(point).is_listed:
        return 1e-3 + 1e-7 * (moves + 2**n) + passes * steps * (4e-6 + 1.5e-9 * moves)
    if point.max_steps is None:
        steps += ITERATIONS
    return 1e-2 + 1e-7 * n * 2**n + passes * (steps + 5) * (1e-5 * n + 5e-9 * moves)


def _judges_both_majorities_alike(point: Point) -> bool:
    """Whether the states that are correct for one majority are the wrong ones for the other."""
    n = point.n
    both_thresholds = (point.readout.during(n), point.readout.at_end(n))
    return all(each.correct_from + each.wrong_up_to == n for each in both_thresholds)


def settling_time(point: Point) -> float:
    """Return about how many steps `solve_within` makes before it stops by itself."""
    n = point.n
    update = point.update
    during = point.readout.during(n)
    if update.noise:
        rarest_flip = update.alpha * min(update.rise, update.fall)
        ends_early = during.wrong_up_to >= 0
        return 20 * n / rarest_flip if ends_early and rarest_flip else math.inf
    if during != point.readout.at_end(n):
        return math.inf
    if point.is_deterministic:
        return n * n
    eta = point.eta
    if eta is None:
        return math.inf
    # The ends of a stretch of equal cells drift together for η < ½, and only diffuse for larger η.
    drifting = 2 / (1 - 2 * eta) ** 2 if eta < 0.5 else math.inf
    return 100 * min(drifting, n * n / (5 * (1 - eta))) + (100 + 2 * n) / eta + 10 * n
