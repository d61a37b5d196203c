"""Users' paths, and JSON as programs write it."""

import json
from pathlib import Path

import pytest

from tests.helpers import SMALL, write_config
from tmr.config.study import Study
from tmr.errors import InputError
from tmr.notes import notes_to
from tmr.parsing.user_paths import escape_path, user_path
from tmr.pipeline.study_loader import load_study


@pytest.fixture(autouse=True)
def _in_a_known_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("UNSET", raising=False)
    for name, value in {"SCRATCH": "/scratch/me", "HOME": "/me", "EMPTY": "", "ODD": "a$b"}.items():
        monkeypatch.setenv(name, value)


def study_with(**keys):
    return load_study([write_config(".", sweeps={"a": SMALL}, **keys)])


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("$SCRATCH/out", "/scratch/me/out"),
        ("${SCRATCH}_2/out", "/scratch/me_2/out"),
        ("~/out", "/me/out"),
        ("./~/out", "~/out"),
        ("$ODD/out", "a$b/out"),
        ("$$SCRATCH", "$SCRATCH"),
        ("5$/50%/at 10:30", "5$/50%/at 10:30"),
    ],
)
def test_a_path_is_expanded_just_once(text, path):
    assert user_path(text) == user_path(escape_path(path)) == Path(path)
    assert user_path(Path(text) if text[0] != "." else text, Path("base")) == Path("base", path)
    study = study_with(results=text)
    assert study.results == Study.parse(study.resolved()).results == path


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$UNSET/out", r"the variable \$UNSET .* is not set"),
        ("${EMPTY}/out", r"the variable \$EMPTY .* is empty"),
        ("${UNSET:-here}/out", "only .NAME"),
        ("$(pwd)/out", "only .NAME"),
        (r"C:\Users\me", "Windows path"),
        ("D:/out", "Windows path"),
        (r"out\first", "Windows path"),
        ("%TEMP%/out", "Windows path"),
        ("~no-such-user/out", "no home folder '~no-such-user'"),
        (" ", "expected a path"),
    ],
)
def test_a_path_that_would_make_a_strange_folder_is_refused(text, message):
    with pytest.raises(InputError, match=f"results: .*{message}"):
        study_with(results=text)


def test_work_under_the_literal_name_is_pointed_out():
    notes = []
    with notes_to(notes.append):
        study_with(results="$SCRATCH/out")
        assert not notes
        for literal in ("$SCRATCH/out", "$UNSET", r"C:\out"):
            Path(literal).mkdir(parents=True)
            Path(literal, "ledger.sqlite").touch()
        assert study_with(results="$SCRATCH/out").results == "/scratch/me/out"
    assert len(notes) == 1 and "named $SCRATCH/out" in notes[0] and "/scratch/me/out" in notes[0]
    for refused in ("$UNSET", r"C:\out"):
        with pytest.raises(InputError, match="earlier work is stored"):
            study_with(results=refused)


@pytest.mark.parametrize("indent", [None, "\t"])
@pytest.mark.parametrize("caption", ["👩‍🔬 η 𝜂", r"not an escape: \ud83d\udc69"])
def test_json_escapes_are_read_as_json_means_them(caption, indent):
    figures = {"f": {"kind": "time", "sweep": "𝜂", "caption": caption}}
    Path("c.json").write_text(
        json.dumps({"sweeps": {"𝜂": SMALL}, "figures": figures}, indent=indent)
    )
    study = load_study(["c.json"])
    assert study.figures["f"].caption == caption and list(study.sweeps) == ["𝜂"]


def test_half_a_character_is_refused():
    with pytest.raises(InputError, match=r"figures\.f\.caption: .* half of a character"):
        study_with(figures={"f": {"kind": "time", "sweep": "a", "caption": "cut \ud83d"}})
