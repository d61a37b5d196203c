import io
import json
import re
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner

import tmr
from tests.helpers import ROOT, SMALL, write_config
from tmr.cli import main
from tmr.parsing.rules.catalogue import named_rules

POINT = "--eta 0.3 --ell 10 --n 101 --max-steps 900 --samples 10000"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke(line, ok=True):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result.output


@pytest.mark.parametrize("command", ["", *main.commands])
def test_each_help_has_an_example(command):
    assert f"tmr {command}".strip() in invoke(f"{command} --help").split("Example")[1]


def test_the_list_of_commands_cuts_no_summary_short():
    listing = CliRunner().invoke(main, ["--help"], terminal_width=78).output.split("Commands:")[1]
    assert len(listing.strip().splitlines()) == len(main.commands) and "..." not in listing


def test_simulate_prints_the_apis_numbers():
    rows = pd.read_csv(io.StringIO(invoke(f"simulate {POINT} --seed 2 --csv")))
    expected = tmr.simulate(eta=0.3, ell=10, n=101, max_steps=900, samples=10_000, seed=2)
    assert rows.capped_time.tolist() == [expected.capped_time.item()]
    assert "55.271" in invoke(f"simulate {POINT}")


def test_simulate_takes_lists_forms_and_any_parameter():
    rule = "--rule '{table: [0, 0, 0, 1, 1-a, 1, b_2, 1]}' --a '[0.1, 0.2]' --b-2=0.1"
    lines = invoke(
        f"simulate {rule} --initial Binomial --n 9 --max-steps 50 --samples 1e3"
    ).splitlines()
    places = [line.split()[:2] for line in lines[:3]]
    assert places == [["a", "b_2"], ["0.1", "0.1"], ["0.2", "0.1"]]


def test_simulate_takes_a_setting_arithmetic_and_a_file(tmp_path):
    (tmp_path / "squares.txt").write_text("100010001\n111011001\n")
    keys = {"rule": "toom", "initial": {"file": "squares.txt"}, "side": 3, "noise": "c/n", "c": 1}
    keys |= {"bias": -0.5, "alpha": 0.7, "update": "random", "readout": {"within": 0.2}}
    keys |= {"max_steps": "2*n**2", "samples": 300, "quantiles": [0.5], "exact": False}
    options = [f"--{key.replace('_', '-')} '{json.dumps(value)}'" for key, value in keys.items()]
    rows = pd.read_csv(io.StringIO(invoke(f"simulate {' '.join(options)} --csv")))
    expected = tmr.simulate(**keys)
    assert (rows.noise.item(), rows.max_steps.item()) == (1 / 9, 162)
    assert rows.mean_time.item() == pytest.approx(expected.mean_time.item(), rel=1e-12)


def test_simulate_keeps_its_notes_out_of_the_csv():
    line = "simulate --rule {hex:\\ '00011101'} --ell 4 --n 9 --max-steps 0 --samples 5 --csv"
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert pd.read_csv(io.StringIO(result.stdout)).undecided.tolist() == [5]
    assert result.stderr.count("{bits:") == 1 and "A higher max_steps may" in result.stderr


def test_a_density_that_starts_as_a_block_by_default_is_noted():
    line = "simulate --rule gkl --density 0.4 --n 21 --max-steps 50 --samples 5 --exact false"
    assert "start as one block" in invoke(line)
    assert "Note" not in invoke(f"{line} --initial block")
    tmr.simulate(rule="gkl", density=0.4, n=21, max_steps=50, samples=5)  # a warning would raise


@pytest.mark.parametrize(
    ("options", "is_advised"),
    [
        ("--noise 0.1", True),
        ("--noise '[0, 0.25]' --csv", True),
        ("--noise 10/n", True),
        ("--noise 0", False),
        ("--noise 0.1 --readout '{within: 0.01}'", False),
        ("--rule '{table: [0, 0, 0, 1, 1-noise, 1, noise, 1]}' --noise 0.1", False),
    ],
)
def test_noisy_runs_that_never_agree_are_told_of_another_read_out(options, is_advised):
    output = invoke(
        f"simulate --rule gkl --initial binomial --n 99 --max-steps 9 --samples 50 {options}"
    )
    assert "cut off" in output and ("`readout: majority`" in output) == is_advised


@pytest.mark.parametrize("command", ["plan", "status"])
def test_a_command_without_a_config_says_whose_study_it_shows(tmp_path, command):
    (note,) = re.findall("Note: .*", invoke(command))
    assert "Redeker's paper" in note
    assert "Note" not in invoke(f"{command} {write_config(tmp_path, sweeps={'a': SMALL})}")


def test_show_draws_the_trajectory():
    assert invoke("show --start 0011100 --eta 0 --steps 1") == "··███··\n··██·█·\n"
    assert len(invoke("show --rule fuks --p 0.2 --initial binomial --steps 9").splitlines()) == 10


@pytest.mark.parametrize(("name", "mark"), [("a b.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_show_writes_a_file(tmp_path, name, mark):
    invoke(f"show -o '{name}'")
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_rules_config_and_plan(tmp_path):
    listing = invoke("rules")
    assert all(name in listing and rule.source in listing for name, rule in named_rules().items())
    assert invoke("config") == (ROOT / "config/config.yaml").read_text()
    assert "time_by_eta 50 0 5,000,000" in " ".join(invoke("plan").split())
    assert not list(tmp_path.iterdir())


def test_the_plan_of_a_small_study_says_what_the_run_adds(tmp_path):
    search = {"radius": 1, "n": 9, "initial": "binomial", "max_steps": 9, "budget": 1e4}
    write_config(tmp_path, sweeps={"a": SMALL}, searches={"b": search})
    plan = " ".join(invoke("plan my.yaml").split())
    assert "0:00:00" not in plan and "under 1 s" in plan and "compiles" in plan
    assert re.search(r"3 figures.* add about \d+ s", plan)
    assert "total 4 " in plan  # the points that the summary and the report count


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"simulate {POINT} --side 5", "give `n` or `side`, not both"),
        (f"simulate {POINT} --eta 0,3", "eta: '0,3' has a comma"),
        (f"simulate {POINT} --sample 5", "did you mean 'samples'"),
        (f"simulate {POINT} stray", "expected --NAME VALUE"),
        (f"simulate {POINT} --client x", "client"),
        ("simulate --eta 0.3", "samples: this key is required"),
        ("simulate --eta 0.3 --n 9 --max-steps 9 --samples 9", "give `initial: binomial`"),
        ("show --rule gkl --eta 0.3", "the parameters of gkl are: none"),
        ("show --start 0101 --n 5", "either --start"),
        ("show --ell 99", "ell: 99 is past the limit"),
        ("show -o a.gif", "must end in .png or .pdf"),
        ("run missing.yaml", "missing.yaml: cannot be read"),
        ("run --cores 0", "--cores: must be at least 1"),
        ("run --shard 0/4", "let the job array start at 1"),
        ("run --shard 5/4", "there is no shard 5 of 4"),
        ("run --shard /4", "--shard: expected i/k"),
        ("run --shard 1/4 -- -n", "takes no options after `--`"),
        ("run --config shards=2 cluster={kind:\\ slurm}", "Remove either `shards` or `cluster`"),
        ("run -- --config sweeps.a.samples=5", "--config takes KEY=VALUE"),
        ("run -- --config samples=5", "with --config: samples: unknown key"),
        ("run -- --directory elsewhere", "sets --snakefile, --configfile and --directory itself"),
    ],
)
def test_bad_arguments_get_a_message(line, message):
    assert message in invoke(line, ok=False)
