"""Seeded combinations of rule, lattice or graph, boundary, schedule, order, start and task.

Most of them are meant to fit together. Now and then a part is drawn without that care.
"""

import itertools
import math
import random

_SHAPES = [[2], [5], [6], [7], [8], [2, 2], [3, 2], [2, 4], [4, 2], [1, 5], [2, 2, 2], [2, 1, 3]]
_ORDERS = ["synchronous", "synchronous", "random", "random-shared", "sequential", "checkerboard"]
_STARTS = ["block", "density", "uniform-block", "uniform-density", "binomial", "bernoulli"]
# Counting rules that keep the uniform states, and some that turn each into the other.
_KEEPING = [
    "majority-vote",
    "local-majority",
    "voter",
    {"by_count": "(ones/degree)**2*(1 - own/2) + own/2"},
    {"by_count": "(ones + 2*own)/(degree + 2)"},
]
_TURNING = [{"by_count": "1 - ones/degree"}, {"by_count": "1 - ((ones + own)/(degree + 1))**2"}]


class Case:
    """The `keys` of one point, but for the numbers of runs."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        self.keys = {}
        self.may_be_refused = False  # whether some part was drawn without care
        if self._chance(0.35):
            self._draw_graph()
        else:
            self._draw_lattice()
        self._draw_update()
        if self._chance(0.3):
            self._draw_observation()
        else:
            self._draw_judging()
        self._draw_start()
        self.keys["rule"] = self._rule()

    def _chance(self, chance):
        return self._random.random() < chance

    def _one_of(self, options):
        return options[int(self._random.random() * len(options))]

    def _is_careless(self, chance=0.1):
        is_careless = self._chance(chance)
        self.may_be_refused |= is_careless
        return is_careless

    def _draw_graph(self):
        self._n = n = self._one_of([5, 6, 7])
        self.keys["n"] = n
        kind = self._one_of(["complete", "ring", "hub", "sparse", "sparse", "isolated"])
        if kind == "complete":
            self.keys["graph"] = "complete"
        elif kind == "ring":
            rewire = 0.5 if self._is_careless(0.2) else 0
            degree = self._one_of([2, 4])
            self.keys |= {"graph": "watts-strogatz", "degree": degree, "rewire": rewire}
        else:
            joined = range(1, n - 1) if kind == "isolated" else range(n)
            tree = [
                (0 if kind == "hub" else self._one_of(joined[:i]), joined[i])
                for i in range(1, len(joined))
            ]
            more = [pair for pair in itertools.combinations(joined, 2) if self._chance(0.15)]
            self.keys["graph"] = sorted({*tree, *more})

    def _draw_lattice(self):
        shape = self._one_of(_SHAPES)
        self._n = math.prod(shape)
        self.keys["shape"] = shape
        boundaries = ["nearest", {"fixed": 0}, {"fixed": 1}]
        if len(shape) == 1 or self._is_careless():
            boundaries += [{"fixed": [0, 1]}, {"fixed": [1, 0]}]
        if self._chance(0.55):
            self.keys["boundary"] = self._one_of(boundaries)

    def _draw_update(self):
        shape = self.keys.get("shape", [1])
        has_two_colours = "boundary" in self.keys or not any(length % 2 for length in shape)
        self.keys["update"] = self._one_of(
            _ORDERS if has_two_colours or self._is_careless() else _ORDERS[:-1]
        )
        if self._chance(0.4):
            self.keys |= {"noise": self._one_of([0.03, 0.2]), "bias": self._one_of([0, -0.5, 1])}
        if self._chance(0.3):
            self.keys["alpha"] = self._one_of([0.4, 0.75])

    def _draw_observation(self):
        times = self._one_of([[0, 1, 2], [3], [1, 4, 11], [2, 5, 8], [6, 7, 8, 9]])
        self.keys["observe"] = {self._one_of(["at", "at", "over"]): times}

    def _draw_judging(self):
        self.keys["max_steps"] = self._one_of([0, 1, 3, 6, 13, 13, 40, 40])
        task = self._one_of(
            [None, {"density": 1 / 3}, {"density": 0.75}, "parity", "synchronization"]
        )
        if task:
            self.keys["task"] = task
        readouts = ["uniform", "uniform", {"within": 0.25}]
        if task != "synchronization" or self._is_careless():
            readouts += ["majority", "memory"]
        self.keys["readout"] = self._one_of(readouts)

    def _draw_start(self):
        self.keys["initial"] = initial = self._one_of([*_STARTS, "bernoulli"])
        if initial == "bernoulli":
            self.keys["density"] = self._one_of([0.2, 0.35, 0.5, 0.7])
        elif initial in ("block", "density"):
            task = self.keys.get("task", {"density": 0.5})
            is_judged = "observe" not in self.keys
            tie = task["density"] * self._n if is_judged and isinstance(task, dict) else None
            self.keys["ell"] = self._one_of([ell for ell in range(1, self._n + 1) if ell != tie])

    def _rule(self):
        form = self._one_of(["steady", "steady", "mix", "switch", "sequence", "sequence"])
        if form == "steady":
            return self._steady_rule()
        if form != "sequence":
            return self._pair(form)
        count = self._one_of([2, 2, 3])
        rules = [
            self._pair("switch") if self._chance(0.25) else self._steady_rule()
            for _ in range(count)
        ]
        steps = [self._one_of([0, 1, 1, 2, 3, 5, "(n-1)/2"]) for _ in rules]
        self.may_be_refused |= not any(steps)
        return {"sequence": rules, "steps": steps if self._chance(0.5) else steps[:-1]}

    def _pair(self, form):
        self.keys.setdefault("eta", self._one_of([0.1, 0.3, 0.5, 0.8]))
        rules = [self._steady_rule(), self._steady_rule()]
        self.may_be_refused |= form == "mix" and "ising" in rules  # it has a parameter
        return {form: rules}

    def _steady_rule(self):
        waits = self.keys.get("readout") not in (None, "majority", "memory")
        if waits and not self._is_careless(0.03):
            first = int(self.keys.get("task") == "synchronization")
            last = 1 - first
        else:
            first = self._one_of([0, 0, 0, 1, 0.2])
            last = self._one_of([1, 1, 1, 0, 0.7])

        axes = len(self.keys.get("shape", []))
        forms = [
            ["count"],
            ["count", "table", "number"],
            ["count", "table", "life"],
            ["count", "table"],
        ]
        form = self._one_of(forms[axes])
        if form == "table" or self._is_careless(0.01):
            return self._table(first, last)
        if form == "number":
            return round(first) + 2 * self._one_of(range(64)) + 128 * round(last)
        if form == "life":
            birth = [0] * round(first) + [count for count in range(1, 9) if self._chance(count / 9)]
            survival = [count for count in range(8) if self._chance(count / 8)] + [8] * round(last)
            return f"B{''.join(map(str, birth))}/S{''.join(map(str, survival))}"
        if (first, last) == (0, 1):
            return self._one_of(_KEEPING)
        if (first, last) == (1, 0):
            return self._one_of(_TURNING)
        self.keys.setdefault("temperature", self._one_of([1.5, 4.0]))
        return "ising"

    def _table(self, first, last):
        axes = len(self.keys.get("shape", [1]))
        reach = range(-2, 3) if axes == 1 else range(-1, 2)
        offsets = [list(offset) for offset in itertools.product(reach, repeat=axes)]
        offsets.sort(key=lambda _: self._random.random())
        neighbours = offsets[: self._one_of([2, 3, 4])]
        chances = self._one_of([[0, 1], [0, 1, 0.25, 0.6]])
        inner = [self._one_of(chances) for _ in range(2 ** len(neighbours) - 2)]
        return {"table": [first, *inner, last], "neighbours": neighbours}
