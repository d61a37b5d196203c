"""The job that explores: many short evolutions on a small lattice, each judged on the real one.

An evolution soon ends in a local optimum, which no few flips improve. What leads further is to
cross the optima of two families, and to evolve their offspring, away from the known optima.

The package's docstring tells where terms such as *family*, *lead* and *loss* are defined. For an
*even-handed* setting, see `SearchProblem.is_even_handed`.
"""

from dataclasses import dataclass, replace

import numpy as np

from tmr.searches.costs import seconds_a_run
from tmr.searches.evolution import Exclusion, Optimum, SelectionScheme, breed, cross, evolve
from tmr.searches.parent_archive import Archive, RatedTable
from tmr.searches.problem import SearchProblem
from tmr.searches.ranking import Score
from tmr.searches.search_jobs import JobResult, SearchJob, scores_of
from tmr.searches.table_space import Genes, Symmetry, Tables, from_hex, table_from_hex, to_hex
from tmr.searches.training_sets import Outcomes, TrainingSet, largest_lead, telling_lead, with_leads

# A change to a number below makes a search take another path, so raise `problem.METHOD` with it.

# Selection.
_USUAL_SELECTION = SelectionScheme(offspring=256, rounds=(16, 64, 768), parents=8, patience=3)
_CHEAP_SELECTION = SelectionScheme(offspring=64, rounds=(16, 32, 128), parents=4, patience=4)
_REFINING_SELECTION = SelectionScheme(offspring=128, rounds=(16, 96, 768), parents=3, patience=2)
_LEAST_ALLOWANCE_FOR_USUAL_SELECTION = 300_000
_LEAST_GENERATIONS_FOR_REFINING = 3  # refining begins only if the budget allows this many

# Training on a small lattice.
_TRAINING_STARTS = 4096
_TRAINING_STRICTNESSES = (0.1, 0.25)  # each job draws one

# Evolutions from random tables.
# If a cross is possible instead, such an evolution needs a budget of more generations than this.
_LEAST_GENERATIONS_FOR_FRESH = 15
_FRESH_PATIENCE = 5
# If the user gave tables, one of them takes the place of such an evolution with this chance.
_CHANCE_OF_USERS_TABLE = 0.5
# The first chance applies in an even-handed setting whose tables can be mirrored.
_CHANCE_OF_MIRROR_SYMMETRY = 0.75
_CHANCE_OF_SYMMETRY_OTHERWISE = 0.4
_MOST_FAMILIES_OF_YOUNG_ARCHIVE = 8  # with no more than these, a fresh table is not crossed

# An evolution from random tables begins on easy starts, in which the majority has a large lead.
_FIRST_SHARE_OF_LARGEST_LEAD = 0.65
_NEXT_LEAD_FACTOR = 0.65
_EASY_STARTS = 256
_EASY_ROUNDS = (16, 16, 48)
_EASY_PATIENCE = 6
_GOOD_ENOUGH_EASY_LOSS = 0.15
_HOPELESS_EASY_LOSS = 0.3

# Evolutions from a cross of two tables.
_CHANCE_TO_DROP_SYMMETRY = 0.03  # this applies in an even-handed setting, and the next in any other
_CHANCE_TO_DROP_SYMMETRY_OTHERWISE = 0.5
_CHANCE_OF_NEAREST_IMAGE = 0.7
# A cross gives this many times a generation's offspring, so that an exclusion can choose.
_SURPLUS_OF_CROSSED_OFFSPRING = 4
_HIGHEST_CHANCE_OF_EXCLUSION = 0.85
# With this chance, an evolution with an exclusion begins from mutants of the mother alone.
_CHANCE_OF_ONE_PARENT = 0.3
_MUTATION_RATE = 0.1  # the chance that each gene of such a mutant is flipped

# Judging on the real lattice.
_JUDGING_ROUNDS = (128, 640, 3328)  # the runs that a table gets in each round
_MOST_JUDGINGS_OF_A_TABLE = 3
# Judging stops once a table's loss is this many standard errors above the loss to beat.
_HOPELESS_STANDARD_ERRORS = 1.5
_LEAST_LOSS_FOR_STANDARD_ERROR = 0.01
# A table that fails to decide from a middling lead does so more often from a small one.
_STRICTNESS_OF_LEADS = 1.5

# At its end, a job enters a few new tables from the top of its archive in the ranking.
_TOP_OF_ARCHIVE = 12
_MOST_CANDIDATES = 3
_MOST_RUNS_FOR_CANDIDATES = 6000


@dataclass(frozen=True)
class Explore(SearchJob):
    """A job that looks for new families of good tables, to add to a population's archive."""

    finds: tuple[RatedTable, ...]  # what the archive holds
    fresh_share: float  # the chance that an evolution begins from random tables, not from a cross

    key_name = "expedition"
    runs_at_once = 60

    @classmethod
    def seconds_a_run(cls, problem: SearchProblem) -> float:
        """Return the estimated time of a mean run: 97% are for training, and 3% for judging."""
        training_points = problem.small_points() or [problem.point]
        middle_point = training_points[len(training_points) // 2]
        training = seconds_a_run(middle_point, problem.neighbours, cls.runs_at_once)
        judging = seconds_a_run(problem.point, problem.neighbours, _JUDGING_ROUNDS[1])
        return 0.97 * training + 0.03 * judging

    def perform(self) -> JobResult:
        explorer = _Explorer(self)
        runs_for_candidates = min(self.allowance // 10, _MOST_RUNS_FOR_CANDIDATES)
        with explorer.budget.holding_back(runs_for_candidates):
            while explorer.can_afford_evolution():
                explorer.explore_once()
        scores = explorer.score_candidates(runs_for_candidates)
        runs_used = self.allowance - explorer.budget.left
        return JobResult(runs_used, explorer.surviving_finds(), scores)


class _Explorer:
    """An exploration under way. It adds to its own copy of the archive as it goes."""

    def __init__(self, job: Explore) -> None:
        self.budget = job.new_budget()
        self._job = job
        self._problem = job.problem
        self._space = job.problem.space
        self._rng = self.budget.rng
        self._archive = Archive(self._space, job.finds)
        self._new_finds: list[RatedTable] = []
        self._selection = _USUAL_SELECTION
        if job.allowance < _LEAST_ALLOWANCE_FOR_USUAL_SELECTION:
            self._selection = _CHEAP_SELECTION
        self._judging_runs = min(sum(_JUDGING_ROUNDS), job.allowance // 10)
        self._judging_set = self._new_real_training_set()
        self._training_set = self._new_small_training_set()

    def can_afford_evolution(self) -> bool:
        """Return whether the budget allows one more generation, and the judging of its best."""
        return self.budget.left >= self._selection.cost + self._judging_runs

    def explore_once(self) -> None:
        """Look for a new table: from a fresh beginning, or by crossing two of the archive."""
        if not self._decide_to_begin_afresh():
            mother, father = self._archive.pick(2, self._rng)
            self._evolve_from_cross(mother, father)
            return
        fresh = self._fresh_table()
        self._judge(fresh)
        is_archive_young = len(self._archive.finds) <= _MOST_FAMILIES_OF_YOUNG_ARCHIVE
        if self._problem.first_tables or not is_archive_young:
            (father,) = self._archive.pick(1, self._rng)
            self._evolve_from_cross(fresh, father)

    def score_candidates(self, runs: int) -> dict[str, Score]:
        """Spend these runs on the best new tables, in the user's setting, for the ranking."""
        known = {find.hex for find in self._job.finds}
        top = self._archive.finds[:_TOP_OF_ARCHIVE]
        new_names = [find.hex for find in top if find.hex not in known]
        candidates = new_names[:_MOST_CANDIDATES]
        if not candidates:
            return {}
        real_setting = TrainingSet(self.budget, self._problem.point)
        return scores_of(real_setting, from_hex(candidates), runs // len(candidates))

    def surviving_finds(self) -> list[RatedTable]:
        """Return what this job added to its archive, less the tables that better ones replaced."""
        held = {find.hex for find in self._archive.finds}
        return [find for find in self._new_finds if find.hex in held]

    # Training sets

    def _new_real_training_set(self) -> TrainingSet:
        """Return a training set on the real lattice.

        Each has starts of its own, so no table is judged on those that it was bred on.
        """
        point = self._problem.point
        if not self._problem.is_judged_by_leads:
            return TrainingSet(self.budget, point)
        point = with_leads(point, telling_lead(point), self._judging_runs, self._rng)
        return TrainingSet(self.budget, point, _STRICTNESS_OF_LEADS)

    def _new_small_training_set(self) -> TrainingSet:
        """Return a training set on one of the small lattices, or on the real one if none serves."""
        small_points = self._problem.small_points()
        if not small_points:
            return TrainingSet(self.budget, self._problem.point)
        point = small_points[self._rng.integers(len(small_points))]
        point = with_leads(point, telling_lead(point), _TRAINING_STARTS, self._rng)
        strictness = float(self._rng.choice(_TRAINING_STRICTNESSES))
        return TrainingSet(self.budget, point, strictness)

    # Fresh beginnings

    def _decide_to_begin_afresh(self) -> bool:
        if len(self._archive.finds) < 2:  # there is nothing to cross
            return True
        if self.budget.left <= _LEAST_GENERATIONS_FOR_FRESH * self._selection.cost:
            return False
        return self._rng.random() < self._job.fresh_share

    def _fresh_table(self) -> Tables:
        """Return a table that owes nothing to the archive: the user's, or a newly evolved one."""
        users_tables = self._problem.first_tables
        if users_tables and self._rng.random() < _CHANCE_OF_USERS_TABLE:
            return table_from_hex(users_tables[self._rng.integers(len(users_tables))])
        symmetry = self._draw_symmetry()
        best_genes = self._evolve_from_random(symmetry).genes[0]
        return symmetry.tables(best_genes)

    def _draw_symmetry(self) -> Symmetry:
        """Return the symmetry that an evolution from random tables is to keep."""
        symmetries = self._space.symmetries
        draw = self._rng.random()
        if self._problem.is_even_handed and self._space.has_mirror:
            if draw < _CHANCE_OF_MIRROR_SYMMETRY:
                return symmetries[0]
            return symmetries[self._rng.integers(len(symmetries))]
        if draw < _CHANCE_OF_SYMMETRY_OTHERWISE:
            return symmetries[0]
        return self._space.no_symmetry

    def _random_generation(self, symmetry: Symmetry) -> Genes:
        """Return the genes of random tables. Without a symmetry, each has its own share of ones."""
        count = self._selection.offspring
        has_symmetry = symmetry is not self._space.no_symmetry
        share_of_ones = 0.5 if has_symmetry else self._rng.random((count, 1))
        is_one = self._rng.random((count, len(symmetry.free))) < share_of_ones
        return is_one.astype(np.uint8)

    def _evolve_from_random(self, symmetry: Symmetry) -> Optimum:
        """Evolve random tables, on ever harder starts. Give up if they fail on the easy ones.

        A random table gets only the easiest starts right, so the lead is lowered by steps.
        """
        offspring = self._random_generation(symmetry)
        point = self._training_set.point
        easy_selection = self._selection._replace(rounds=_EASY_ROUNDS, patience=_EASY_PATIENCE)
        lead = _FIRST_SHARE_OF_LARGEST_LEAD * largest_lead(point)
        while self._problem.trains_on_leads and lead > telling_lead(point):
            easy_point = with_leads(point, lead, _EASY_STARTS, self._rng)
            easy_set = replace(self._training_set, point=easy_point)
            optimum = self._evolve(
                easy_set, symmetry, offspring, easy_selection, _GOOD_ENOUGH_EASY_LOSS
            )
            if optimum.loss > _HOPELESS_EASY_LOSS:
                return optimum
            offspring = breed(optimum.genes, self._selection.offspring, self._rng)
            lead *= _NEXT_LEAD_FACTOR
        selection = self._selection._replace(patience=_FRESH_PATIENCE)
        return self._evolve(self._training_set, symmetry, offspring, selection)

    # Crosses

    def _evolve_from_cross(self, mother: Tables, father: Tables) -> None:
        """Evolve the offspring of two tables, judge the best, and refine it if it is promising."""
        symmetry = self._draw_symmetry_of_offspring(mother)
        father = self._draw_image(father, mother)
        mother_genes = mother[symmetry.free]
        father_genes = father[symmetry.free]
        count = _SURPLUS_OF_CROSSED_OFFSPRING * self._selection.offspring
        offspring = cross(mother_genes, father_genes, count, self._rng)

        selection = self._selection
        # While the archive is young, its own families still have much to gain.
        chance_of_exclusion = _HIGHEST_CHANCE_OF_EXCLUSION * (1 - self._job.fresh_share)
        if self._rng.random() < chance_of_exclusion:
            if self._rng.random() < _CHANCE_OF_ONE_PARENT:
                is_flipped = self._rng.random(offspring.shape) < _MUTATION_RATE
                offspring = mother_genes ^ is_flipped
            offspring = self._evolve_away_from_archive(symmetry, offspring)
            selection = selection._replace(patience=1)  # the last generations may go anywhere

        offspring = offspring[: selection.offspring]
        optimum = self._evolve(self._training_set, symmetry, offspring, selection)
        is_new_among_best = self._judge(symmetry.tables(optimum.genes[0]))
        was_trained_on_smaller = self._training_set.point.n < self._judging_set.point.n
        if is_new_among_best and was_trained_on_smaller:
            self._refine_on_real_lattice(symmetry, optimum.genes)

    def _draw_symmetry_of_offspring(self, mother: Tables) -> Symmetry:
        """Return the mother's symmetry or, by chance, none."""
        chance_to_drop = _CHANCE_TO_DROP_SYMMETRY_OTHERWISE
        if self._problem.is_even_handed:
            chance_to_drop = _CHANCE_TO_DROP_SYMMETRY
        if self._rng.random() < chance_to_drop:
            return self._space.no_symmetry
        return self._space.symmetry_of(mother)

    def _draw_image(self, father: Tables, mother: Tables) -> Tables:
        """Return the father turned, mirrored or inverted: mostly to resemble the mother."""
        if self._rng.random() < _CHANCE_OF_NEAREST_IMAGE:
            return self._space.nearest_image(father, mother)
        return self._rng.choice(self._space.images(father))

    def _evolve_away_from_archive(self, symmetry: Symmetry, offspring: Genes) -> Genes:
        """Evolve outside the known families. Return a new generation, which includes the best."""
        exclusion = self._archive.exclusion(symmetry, offspring)
        optimum = self._evolve(
            self._training_set, symmetry, offspring, self._selection, exclusion=exclusion
        )
        generation = breed(optimum.genes, self._selection.offspring, self._rng)
        generation[: len(optimum.genes)] = optimum.genes
        return generation

    def _refine_on_real_lattice(self, symmetry: Symmetry, genes: Genes) -> None:
        """Evolve an optimum of the small lattice on the real one, and judge the result.

        A family's best table on the real lattice is a few flips from that on a small one.
        """
        least_runs = _LEAST_GENERATIONS_FOR_REFINING * _REFINING_SELECTION.cost + self._judging_runs
        if self.budget.left < least_runs:
            return
        offspring = breed(genes[:1], _REFINING_SELECTION.offspring, self._rng)
        offspring[: len(genes)] = genes
        training_set = self._new_real_training_set()
        optimum = self._evolve(training_set, symmetry, offspring, _REFINING_SELECTION)
        self._judge(symmetry.tables(optimum.genes[0]))

    # Evolving and judging

    def _evolve(
        self,
        training_set: TrainingSet,
        symmetry: Symmetry,
        offspring: Genes,
        selection: SelectionScheme,
        good_enough_loss: float = -1,
        exclusion: Exclusion | None = None,
    ) -> Optimum:
        """Run one evolution, but leave enough of the budget to judge its optimum."""
        with self.budget.holding_back(self._judging_runs):
            return evolve(training_set, symmetry, offspring, selection, good_enough_loss, exclusion)

    def _judge(self, table: Tables) -> bool:
        """Rate a table on the real lattice, and offer it to the archive.

        Return whether it is new there, and among the best.
        """
        name = to_hex(table)
        most_runs = min(self._judging_runs, self.budget.left)
        earlier_runs = self._archive.runs_of(name)
        if not most_runs or earlier_runs >= _MOST_JUDGINGS_OF_A_TABLE * self._judging_runs:
            return False
        find = self._rate(table, most_runs, self._archive.loss_to_beat(name))
        if self._archive.offer(find):
            self._new_finds.append(find)
        return earlier_runs == 0 and find in self._archive.finds[:_TOP_OF_ARCHIVE]

    def _rate(self, table: Tables, most_runs: int, loss_to_beat: float) -> RatedTable:
        """Measure a table's loss in rounds, which stop once it has no chance to beat that loss."""
        variance_of_a_run = max(loss_to_beat, _LEAST_LOSS_FOR_STANDARD_ERROR)
        outcomes = Outcomes.of_no_runs(table_count=1)
        for runs_of_round in _JUDGING_ROUNDS:
            runs = min(runs_of_round, most_runs - outcomes.runs)
            if runs:
                outcomes = outcomes.plus(self._judging_set.run(table[None], runs))
            loss = float(self._judging_set.loss(outcomes)[0])
            standard_error = (variance_of_a_run / outcomes.runs) ** 0.5
            if loss > loss_to_beat + _HOPELESS_STANDARD_ERRORS * standard_error:
                break
        return RatedTable(to_hex(table), loss, outcomes.runs)
