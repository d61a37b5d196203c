"""A search depends on its keys and its seed alone, and is a part of the pipeline."""

import random
from contextlib import suppress

import pytest
import xarray as xr

import tmr
from tests.helpers import (
    processes_in,
    run,
    started,
    tmr_command,
    wait_until,
    write_config,
)
from tests.pauses import Pause
from tmr.config.search import Search
from tmr.config.study import Study
from tmr.searches.engine import stored_state
from tmr.searches.plan import plan_search
from tmr.searches.problem import SearchProblem
from tmr.searches.stages import stages
from tmr.searches.winners import complete, search_dataset
from tmr.storage.entries import RECORD
from tmr.storage.opening import open_ledger, temporary_ledger
from tmr.sweeps.running.tasks import PartialProgress, Reply

KEYS = {"radius": 2, "n": 41, "initial": "binomial", "max_steps": 60, "samples": 500, "keep": 4}
BUDGET = 5_000_000  # enough for every kind of job, and for several of a kind in one stage


class Unruly:
    """Many workers, which finish their tasks in any order, and may all be killed."""

    def __init__(self, tasks_left=10**9):
        self.tasks, self.tasks_left, self.most_at_once = [], tasks_left, 0
        self.order = random.Random(tasks_left)

    def threads(self):
        return 16

    def submit(self, task):
        self.tasks.append(task)

    def collect(self):
        self.most_at_once = max(self.most_at_once, sum(len(task.items) for task in self.tasks))
        if not self.tasks_left:
            raise KeyboardInterrupt
        self.tasks_left -= 1
        task = self.tasks.pop(self.order.randrange(len(self.tasks)))
        return [(task, Reply([task.items[0].perform()], 1.0))]

    def partial_progress(self):
        return PartialProgress()


def search_of(budget):
    return Search.parse(KEYS | {"budget": budget})


@pytest.fixture(scope="module")
def at_once():
    return tmr.search(3, **KEYS, budget=BUDGET)


def test_neither_workers_nor_kills_nor_a_smaller_budget_change_the_result(at_once, tmp_path):
    smaller = tmr.search(3, results=tmp_path, **KEYS, budget=700_000)
    assert (smaller.runs_spent == at_once.runs_spent[: smaller.sizes["stage"]]).all()
    search, runners = search_of(BUDGET), [Unruly(3), Unruly(7), Unruly()]
    for runner in runners:
        with open_ledger(tmp_path / "ledger.sqlite", write=True) as ledger:
            before = plan_search(ledger, search, 3)
            with suppress(KeyboardInterrupt):
                computed, _ = complete(ledger, search, 3, lambda runner=runner: runner)
    assert 0 < computed <= before.missing_runs < BUDGET - 1_000_000
    assert runners[-1].most_at_once >= 4
    with open_ledger(tmp_path / "ledger.sqlite", write=True) as ledger:
        assert complete(ledger, search, 3, pytest.fail) == (0, 0)
        assert plan_search(ledger, search, 3).missing_runs == 0
        xr.testing.assert_identical(search_dataset(ledger, search, 3), at_once)
        xr.testing.assert_identical(search_dataset(ledger, search_of(700_000), 3), smaller)


def test_a_search_of_one_population_is_that_of_release_2(at_once):
    assert at_once.hex.values.tolist() == ["106753d7", "126773d7", "141d551f", "1531104f"]
    assert at_once.runs_spent[-1] == 4_873_624 and "populations" not in at_once.attrs["config"]
    one = Search.parse(KEYS | {"budget": BUDGET, "populations": 1})
    assert SearchProblem.of(one, 3) == SearchProblem.of(search_of(BUDGET), 3)


def test_populations_share_the_budget_and_do_not_depend_on_the_workers(at_once, tmp_path):
    keys = KEYS | {"populations": 5, "budget": 1_500_000}
    plain, search = tmr.search(3, **keys), Search.parse(keys)
    assert 1_200_000 < plain.runs_spent[-1] <= 1_500_000
    assert plain.quality[0] > at_once.quality[0] - 0.2 > 0.5
    tmr.search(3, results=tmp_path, **keys | {"budget": 200_000})
    for runner in (Unruly(4), Unruly()):
        with open_ledger(tmp_path / "ledger.sqlite", write=True) as ledger:
            with suppress(KeyboardInterrupt):
                complete(ledger, search, 3, lambda runner=runner: runner)
            state = stored_state(ledger, SearchProblem.of(search, 3), search.budget)
            found = state and search_dataset(ledger, search, 3)
    xr.testing.assert_identical(found, plain)
    assert runner.most_at_once >= 10
    held = [{find.hex for find in archive.finds} for archive in state.archives]
    assert all(held) and len(set(map(frozenset, held))) == 5
    ranked = set(state.ranking.leaders(10**6))
    assert all(own & ranked for own in held)


@pytest.mark.parametrize("keys", [{"radius": 1}, {"radius": 3, "n": 149}, {"n": 21}])
@pytest.mark.parametrize("populations", [32, 1000])
def test_populations_give_a_thousand_workers_a_job_each(keys, populations):
    search = Search.parse(KEYS | keys | {"budget": 1e11, "populations": populations})
    every = list(stages(SearchProblem.of(search, 0), search.budget))
    runs = [sum(job.allowance for job in stage) for stage in every]
    assert 0.97e11 < sum(runs) <= 1e11
    assert sum(own for own, stage in zip(runs, every, strict=True) if len(stage) >= 1000) > 0.9e11


def test_populations_need_a_budget_and_give_way_to_a_name_in_arithmetic():
    with pytest.raises(ValueError, match=r"budget: .* 3 populations, .* at least 30,000"):
        Search.parse(KEYS | {"budget": 29_999, "populations": 3})
    own = Search.parse(KEYS | {"budget": 1e4, "max_steps": "2*populations", "populations": 7})
    assert own.populations == 1 and SearchProblem.of(own, 0).point.max_steps == 14
    assert Search.parse(own.resolved()).resolved() == own.resolved()


def test_another_seed_takes_another_path():
    first, second = (tmr.search(seed, **KEYS, budget=2e4).hex.values for seed in (0, 1))
    assert set(first) != set(second)


@pytest.mark.parametrize("keys", [{"radius": 1}, {"radius": 3, "n": 149}])
def test_a_long_search_has_few_records_and_many_jobs_at_once(keys):
    search = Search.parse(KEYS | keys | {"budget": 1e10})
    every = list(stages(SearchProblem.of(search, 0), search.budget))
    assert 0.98e10 < sum(job.allowance for stage in every for job in stage) <= 1e10
    assert len(every[-1]) >= 64 and sum(map(len, every)) < 15_000
    with temporary_ledger() as ledger:
        assert plan_search(ledger, search, 0).seconds > 100


@pytest.mark.parametrize(
    "others",
    [
        {"sweeps": {"Best": {"eta": 0.1, "n": 5, "ell": 1, "max_steps": 5, "samples": 1}}},
        {"searches": {name: KEYS | {"budget": 1e4} for name in ("best", "best-runs")}},
    ],
)
def test_a_search_shares_no_file(others):
    with pytest.raises(ValueError, match=r"searches\.best.*its files need the name"):
        Study.parse({"searches": {"best": KEYS | {"budget": 1e4}}} | others)


@pytest.mark.processes
def test_the_pipeline_resumes_stores_and_shows_a_search(at_once, tmp_path):
    square = {"neighbours": [[0, 0], [0, 1], [1, 0]], "side": 5, "initial": "binomial"}
    square |= {"max_steps": 20, "budget": 1e4, "samples": 100, "keep": 1}
    searches = {"best": KEYS | {"budget": BUDGET}, "square": square}
    results, winner = tmp_path / "results", at_once.hex.values[0]
    write_config(tmp_path, seed=3, searches={"best": searches["best"]})
    pause = Pause(tmp_path / "pause", RECORD, count=15)
    with started(tmr_command("run", "my.yaml", "--cores", "1"), tmp_path, env=pause.environment):
        pause.wait()  # and then kill -9
    wait_until(lambda: not processes_in(tmp_path))
    with open_ledger(results / "ledger.sqlite", write=True) as ledger:
        stored = plan_search(ledger, search_of(BUDGET), 3).stored_runs
    assert 10**5 < stored < BUDGET - 10**6
    output = run(tmp_path, "--cores", "2", seed=3, searches=searches)
    assert "Done: 2 searches" in output and winner in output
    assert f"reused    {stored + 100:,} runs" in output  # the square's winner shares toom's runs
    xr.testing.assert_identical(xr.open_zarr(results / "best.zarr").load(), at_once)
    page = (results / "report.html").read_text()
    assert page.count("data:image/png") == 4
    assert all(f"<td>{name}</td>" in page for name in (*at_once.hex.values, "gkl", "toom"))
    assert (results / "tables/best.csv").read_text().splitlines()[1].startswith(f"1,{winner},")
