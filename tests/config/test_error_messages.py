"""A config that is refused shows the right form, and works once it is written in that form."""

import re

import pytest

import tmr
from tmr.config.reader import read_text
from tmr.config.study import Study
from tmr.errors import InputError

KEYS = {"eta": "[0.1, 0.2]", "ell": "3", "n": "[51, 101]", "max_steps": "2*n**2", "samples": "1e5"}


def config(**changes):
    lines = [f"    {key}: {value}\n" for key, value in (KEYS | changes).items()]
    return "sweeps:\n  my-name:\n" + "".join(lines)


def parsed(text):
    return Study.parse(read_text(text)[0]).resolved()


def refusal(text):
    with pytest.raises(InputError) as error:
        parsed(text)
    return str(error.value)


@pytest.mark.parametrize(
    ("key", "written"),
    [
        ("samples", "10^5"),
        ("samples", "100 000"),
        ("max_steps", "2*n^2"),
        ("eta", "0.1, 0.2"),
        ("eta", "0.1,0.2"),
        ("eta", "0.1 0.2"),
        ("eta", "1e-1; 2e-1"),
        ("n", "51, 101"),
    ],
)
def test_the_advised_value_means_what_was_meant(key, written):
    advised = re.search(r"(?:write|brackets:) (\S+|\[.*\])$", refusal(config(**{key: written})))
    assert parsed(config(**{key: advised[1]})) == parsed(config())


def test_a_function_is_told_of_tmr_table():
    keys = {"ell": 2, "n": 9, "max_steps": 9, "samples": 5, "exact": False}
    with pytest.raises(InputError, match=r"`tmr\.table`"):
        tmr.simulate(rule=min, **keys)
    assert tmr.simulate(rule=tmr.table(min, radius=1), **keys).quality.item() == 1


def test_a_list_of_rules_needs_brackets():
    advised = re.search(r"\[.*\]$", refusal(config(rule="gkl, traffic-majority")))[0]
    assert parsed(config(rule=advised))["sweeps"]["my-name"]["rule"] == ["gkl", "traffic-majority"]


def test_several_wolfram_numbers_are_shown_as_a_list_of_rules():
    advised = re.search("`rule: (.*)`", refusal(config(rule="{wolfram: [184, 232]}")))[1]
    text = config(rule=advised).replace("    eta: [0.1, 0.2]\n", "")
    assert [rule["wolfram"] for rule in parsed(text)["sweeps"]["my-name"]["rule"]] == ["184", "232"]


def test_a_bare_precision_is_shown_with_its_variable():
    advised = re.search(r"\{.*\}", refusal(config(precision=0.01)))[0]
    assert parsed(config(precision=advised))["sweeps"]["my-name"]["precision"] == {"quality": 0.01}


def test_a_refusal_quotes_what_was_written():
    assert "'1x10^5' is not plain arithmetic" in refusal(config(samples="1x10^5"))


@pytest.mark.parametrize("written", ["1..9", "1:2:9", "1 to 9"])
def test_a_range_is_shown(written):
    advised = re.search(r"\{.*\}", refusal(config(ell=written)))[0]
    assert parsed(config(ell=advised))["sweeps"]["my-name"]["ell"]["stop"] == 9


def test_a_list_is_advised_only_where_one_is_taken():
    assert "list" not in refusal(config(samples="10,000"))
    assert "list in brackets" in refusal(config(n="51,101"))
    assert "list in brackets" in refusal("sweeps: {a: {eta: 0.1, 0.2}}")


@pytest.mark.parametrize(("key", "value"), [("seed", 2), ("results", "out"), ("claims", True)])
def test_a_key_of_the_whole_config_is_sent_to_the_top_level(key, value):
    message = refusal(config(**{key: value}))
    assert (
        message.startswith(f"sweeps.my-name.{key}: ") and "top level, beside `sweeps:`" in message
    )
    assert parsed(f"{key}: {value}\n" + config())[key] == value


FLOW = ", ".join(f"{key}: {value}" for key, value in KEYS.items())


@pytest.mark.parametrize("text", [f"sweeps: {{{FLOW}}}", f"sweeps: [{{{FLOW}}}]", f"{{{FLOW}}}"])
def test_a_sweep_without_a_name_is_shown_with_one(text):
    (message,) = refusal(text).splitlines()
    advised = re.search("`(sweeps: .*)`", message)[1]
    assert parsed(advised.replace("eta: …", FLOW)) == parsed(config())


def test_a_sweep_may_be_named_like_a_key():
    assert list(parsed(config().replace("my-name", "noise"))["sweeps"]) == ["noise"]


def test_a_results_folder_may_be_a_number():
    assert Study.parse(read_text(config())[0] | {"results": 7}).results == "7"
    assert parsed("results: 007\n" + config())["results"] == "007"
