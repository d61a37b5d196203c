"""Read config files and overrides into a checked `Study`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tmr.config.overrides import merge
from tmr.config.reader import read_file
from tmr.config.study import Study
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.user_files import relative_to
from tmr.parsing.user_paths import escape_path, results_folder


def read_study_files(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study of one or more config files.

    Later files override earlier ones, and `overrides` has the last word.
    """
    config: Any = {}
    problems = []
    for path in paths:
        with named(str(path)):
            content, problems_of_file = read_file(path)
        config = merge(config, _with_folder_of_files(content, path.parent.absolute()))
        problems += problems_of_file

    sources = [str(path) for path in paths]
    if overrides:
        sources.append("--config")
        config = merge(config, overrides)
    with named(" with ".join(sources)), relative_to(paths[-1].parent):
        return check_study(config, problems)


def check_study(config: Any, earlier_problems: Sequence[str] = ()) -> Study:
    """Return the study of a config, or raise one `InputError` that lists all its problems."""
    problems = list(earlier_problems)
    try:
        study = Study.parse(config)
    except InputError as error:
        raise InputError("\n".join([*problems, str(error)])) from None
    problems += _unsolvable_sweeps(study)

    _, note_on_earlier_work = results_folder(config.get("results", study.results))
    if note_on_earlier_work:
        note(f"results: {note_on_earlier_work}")
    if Path(study.results).is_file():
        problems.append(f"results: {study.results} is a file, not a folder")

    if problems:
        raise InputError("\n".join(problems))
    return study


def _unsolvable_sweeps(study: Study) -> list[str]:
    """Return a message for each sweep that demands exact values which no solver can give."""
    messages = []
    for name, sweep in study.sweeps.items():
        if sweep.exact is not True:
            continue
        from tmr.sweeps.planning.exact_problems import all_problems  # scipy is slow to load

        try:
            all_problems(sweep)
        except InputError as error:
            messages.append(f"sweeps.{name}.{error}")
    return messages


def _with_folder_of_files(content: Any, folder: Path) -> Any:
    """Return a config in which each file of starts or of edges also names the config's folder.

    So such a file stays relative to the config that names it, after several configs are merged.
    """
    if not isinstance(content, Mapping):
        return content
    changed = {key: _with_folder_of_files(value, folder) for key, value in content.items()}
    for key in ("initial", "graph"):
        match changed.get(key):
            case {"file": str(path), **other_keys} if not other_keys:
                changed[key] = {"file": {"path": path, "folder": escape_path(folder)}}
    return changed
