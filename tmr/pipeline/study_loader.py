"""From config files and overrides to a checked `Study`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tmr.config.reader import read_file
from tmr.config.study import Study
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.starts.files import relative_to
from tmr.parsing.user_paths import escape_path, results_folder
from tmr.pipeline.layout import PAPER_CONFIG
from tmr.pipeline.overrides import merge


def load_study(files: Sequence[Path | str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Later files override earlier ones. The paper's config is read only if there is no other."""
    paths = [Path(file) for file in files] or [PAPER_CONFIG]
    data: Any = {}
    problems = []
    for path in paths:
        with named(str(path)):
            content, noted = read_file(path)
        data = merge(data, _placed(content, path.parent.absolute()))
        problems += noted
    sources = " with ".join([*map(str, paths), *(["--config"] if overrides else [])])
    with named(sources), relative_to(paths[-1].parent):
        return check_study(merge(data, overrides) if overrides else data, problems)


def check_study(data: Any, earlier_problems: Sequence[str] = ()) -> Study:
    problems = list(earlier_problems)
    try:
        study = Study.parse(data)
    except InputError as error:
        raise InputError("\n".join([*problems, str(error)])) from None
    for name, sweep in study.sweeps.items():
        if sweep.exact is True:
            from tmr.sweeps.planning.exact_problems import all_problems  # scipy is slow to load

            try:
                all_problems(sweep)
            except InputError as error:
                problems.append(f"sweeps.{name}.{error}")
    if stranded := results_folder(data.get("results", study.results))[1]:
        note(f"results: {stranded}")
    if Path(study.results).is_file():
        problems.append(f"results: {study.results} is a file, not a folder")
    if problems:
        raise InputError("\n".join(problems))
    return study


def _placed(content: Any, folder: Path) -> Any:
    """A starts file is relative to the config that names it, also after several are merged."""
    if not isinstance(content, Mapping):
        return content
    placed = {key: _placed(value, folder) for key, value in content.items()}
    match placed:
        case {"initial": {"file": str(path), **others}}:
            placed["initial"] = {"file": {"path": path, "folder": escape_path(folder)}, **others}
    return placed
