"""A dense Markov chain, made straight from the keys of one point as the manual defines them.

It imports nothing from tmr, so it shares no mistake with the stages that the solvers, the kernels
and the reference all read. Cell x of configuration c is bit x of c.
"""

import itertools
import math
import re
from fractions import Fraction
from functools import reduce

import numpy as np


class PlainChain:
    def __init__(self, keys):
        self.keys = keys
        self.shape = keys.get("shape")
        self.edges = None if self.shape else _edges(keys)
        self.n = math.prod(self.shape) if self.shape else keys["n"]
        self.cells = (np.arange(2**self.n)[:, None] >> np.arange(self.n)) & 1
        self.ones = self.cells.sum(axis=1)
        self._matrices = {}

    # What a cell sees

    def _position(self, cell):
        return np.array(np.unravel_index(cell, self.shape, order="F"))

    def _is_inside(self, position):
        return ((position >= 0) & (position < self.shape)).all()

    def _read(self, cell, offset):
        """Return the state at an offset from a cell, in each configuration."""
        position = self._position(cell) + offset
        boundary = self.keys.get("boundary", "periodic")
        if isinstance(boundary, dict) and not self._is_inside(position):
            left, right = np.broadcast_to(boundary["fixed"], 2)
            return np.full(2**self.n, left if position[0] < 0 else right)
        mode = "clip" if boundary == "nearest" else "wrap"
        return self.cells[:, np.ravel_multi_index(position, self.shape, mode, order="F")]

    def _neighbours(self, cell):
        if self.shape:
            units = np.eye(len(self.shape), dtype=int)
            return [self._read(cell, offset) for offset in [*units, *-units]]
        return [self.cells[:, sum(edge) - cell] for edge in self.edges if cell in edge]

    # The rules

    def _by_rule(self, rule, cell):
        """Return the cell's chance of a 1 in each configuration, before the noise."""
        if isinstance(rule, int):
            rule = {"table": [rule >> index & 1 for index in range(8)], "neighbours": [-1, 0, 1]}
        if isinstance(rule, str) and rule.startswith("B"):
            return self._by_life(rule, cell)
        if isinstance(rule, dict) and "mix" in rule:
            first, second = (self._by_rule(part, cell) for part in rule["mix"])
            return (1 - self.keys["eta"]) * first + self.keys["eta"] * second
        if isinstance(rule, dict) and "table" in rule:
            index = 0
            for offset in rule["neighbours"]:
                index = 2 * index + self._read(cell, offset)
            return np.array(rule["table"], float)[index]
        return self._by_count(rule, cell)

    def _by_life(self, rule, cell):
        birth, survival = (list(map(int, part)) for part in re.findall(r"[BS](\d*)", rule))
        around = [offset for offset in itertools.product([-1, 0, 1], repeat=2) if any(offset)]
        ones = sum(self._read(cell, offset) for offset in around)
        return np.where(self.cells[:, cell], np.isin(ones, survival), np.isin(ones, birth)) * 1.0

    def _by_count(self, rule, cell):
        own = self.cells[:, cell]
        neighbours = self._neighbours(cell)
        if not neighbours:
            return own * 1.0
        degree = len(neighbours)
        ones = sum(neighbours)
        if rule == "majority-vote":
            return (2 * ones > degree) + 0.5 * (2 * ones == degree)
        if rule == "local-majority":
            return (2 * (ones + own) > degree + 1) + 1.0 * own * (2 * (ones + own) == degree + 1)
        if rule == "voter":
            return ones / degree
        if rule == "ising":
            return 1 / (1 + np.exp(-2 * (2 * ones - degree) / self.keys["temperature"]))
        return eval(rule["by_count"], {"ones": ones, "degree": degree, "own": own})

    # The steps

    def _at_once(self, rule, updated):
        """Return the matrix over (configuration, next one) that updates these cells at once."""
        noise = self.keys.get("noise", 0)
        bias = self.keys.get("bias", 0)
        alpha = self.keys.get("alpha", 1)
        matrix = np.ones((2**self.n, 1))
        for cell in range(self.n):
            one = self.cells[:, cell] * 1.0
            if cell in updated:
                by_rule = self._by_rule(rule, cell)
                noisy = by_rule * (1 - noise * (1 - bias)) + (1 - by_rule) * noise * (1 + bias)
                one = alpha * noisy + (1 - alpha) * one
            matrix = np.hstack([matrix * (1 - one[:, None]), matrix * one[:, None]])
        return matrix

    def _matrix(self, rule):
        if isinstance(rule, dict) and "switch" in rule:
            first, second = map(self._matrix, rule["switch"])
            return (1 - self.keys["eta"]) * first + self.keys["eta"] * second
        order = self.keys.get("update", "synchronous")
        cells = range(self.n)
        if order == "synchronous":
            return self._at_once(rule, cells)
        if order == "checkerboard":
            even = {cell for cell in cells if self._position(cell).sum() % 2 == 0}
            return self._at_once(rule, even) @ self._at_once(rule, set(cells) - even)
        singles = [self._at_once(rule, [cell]) for cell in cells]
        if order == "sequential":
            return reduce(np.matmul, singles)
        return np.linalg.matrix_power(sum(singles) / self.n, self.n)

    def _rules_in_turn(self):
        rule = self.keys["rule"]
        if not isinstance(rule, dict) or "sequence" not in rule:
            return itertools.repeat(rule)
        rules = rule["sequence"]
        steps = [math.ceil(eval(str(each), {"n": self.n})) for each in rule["steps"]]
        turns = [part for part, count in zip(rules, steps, strict=False) for _ in range(count)]
        if len(steps) == len(rules):
            return itertools.cycle(turns)
        return itertools.chain(turns, itertools.repeat(rules[-1]))

    def _steps(self):
        for rule in self._rules_in_turn():
            if str(rule) not in self._matrices:
                self._matrices[str(rule)] = self._matrix(rule)
            yield self._matrices[str(rule)]

    # The starts and their goals

    def _threshold(self):
        """Return the number of ones that divides the starts, if the task has such a number."""
        task = self.keys.get("task", {"density": 0.5})
        if "observe" in self.keys or not isinstance(task, dict):
            return None
        return Fraction(task["density"]).limit_denominator(100) * self.n

    def _start(self):
        initial = self.keys["initial"]
        arrangements = np.array([math.comb(self.n, ones) for ones in self.ones])
        is_block = np.arange(2**self.n) == 2**self.ones - 1
        density = self.keys.get("density", 0.5)
        coins = density**self.ones * (1 - density) ** (self.n - self.ones)
        weights = {
            "block": is_block & (self.ones == self.keys.get("ell")),
            "density": self.ones == self.keys.get("ell"),
            "uniform-block": is_block,
            "uniform-density": 1 / arrangements,
            "binomial": coins,
            "bernoulli": coins,
        }[initial]
        weights = weights * np.array([ones != self._threshold() for ones in self.ones.tolist()])
        return weights / weights.sum()

    def _verdicts(self, held, is_last):
        """Return which configurations are correct and which wrong, by the cells in the goal."""
        readout = self.keys.get("readout", "uniform")
        never = np.zeros(len(held), bool)
        if readout == "majority":
            return (2 * held > self.n, 2 * held < self.n) if is_last else (never, never)
        if readout == "memory":
            return (2 * held >= self.n) & is_last, 2 * held < self.n
        dissenters = 0 if readout == "uniform" else int(readout["within"] * self.n)
        is_correct = held >= self.n - dissenters
        is_wrong = held <= dissenters
        if self.keys.get("task") == "synchronization":
            return is_correct | is_wrong, never
        return is_correct, is_wrong

    # The results

    def endings(self, max_steps):
        """Return the chances of a correct end at each time, and those of a wrong one."""
        threshold = self._threshold()
        aims_at_ones = self.ones % 2 == 1 if threshold is None else self.ones > float(threshold)
        ends = np.zeros((2, max_steps + 1))
        for has_goal, held in [(aims_at_ones, self.ones), (~aims_at_ones, self.n - self.ones)]:
            chances = self._start() * has_goal
            for time, matrix in zip(range(max_steps + 1), self._steps(), strict=False):
                is_correct, is_wrong = self._verdicts(held, is_last=time == max_steps)
                ends[:, time] += chances[is_correct].sum(), chances[is_wrong].sum()
                chances = (chances * ~is_correct * ~is_wrong) @ matrix
        return ends

    def means(self, times):
        """Return some observables, each at these times."""
        courses = [self._start()]
        for matrix in itertools.islice(self._steps(), max(times)):
            courses.append(courses[-1] @ matrix)
        magnetization = 2 * self.ones / self.n - 1
        values = {
            "mean_density": self.ones / self.n,
            "abs_magnetization": abs(magnetization),
            "magnetization_2": magnetization**2,
            "magnetization_4": magnetization**4,
            "all_zeros": self.ones == 0,
            "all_ones": self.ones == self.n,
            "kink_density": np.mean(self._kinks(), axis=0),
        }
        return {name: np.array(courses)[times] @ each for name, each in values.items()}

    def _kinks(self):
        """Return for each bond whether its ends differ."""
        if not self.shape:
            return [self.cells[:, first] != self.cells[:, second] for first, second in self.edges]
        return [
            self.cells[:, cell] != self._read(cell, unit)
            for cell in range(self.n)
            for unit in np.eye(len(self.shape), dtype=int)
            if "boundary" not in self.keys or self._is_inside(self._position(cell) + unit)
        ]


def _edges(keys):
    graph = keys["graph"]
    n = keys["n"]
    if graph == "complete":
        return list(itertools.combinations(range(n), 2))
    if graph == "watts-strogatz":
        reach = range(1, keys["degree"] // 2 + 1)
        return [(cell, (cell + distance) % n) for cell in range(n) for distance in reach]
    return [tuple(edge) for edge in graph]
