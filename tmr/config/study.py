"""A whole config: the sweeps of a study, where they run, and what is drawn from them."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from tmr import limits
from tmr.batch_state import DEFAULT_CHECKPOINT_SECONDS
from tmr.config.base import (
    NUMBER_SCHEMA,
    Model,
    Seed,
    Switch,
    checked_by,
    to_positive,
    whole_number,
)
from tmr.config.cluster import Cluster
from tmr.config.figures import Diagram, Figure, SweepFigure, fitting_figure
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.errors import InputError, named, quote, suggest
from tmr.parsing.user_paths import escape_path, results_folder

# Tables that the pipeline writes beside those of the sweeps.
CLAIMS = "claims"
SELF_CHECK = "self-check"
# A search has a figure of its own name, and one with this ending.
RUNS_SUFFIX = "-runs"

_SAFE_NAME = re.compile(r"\w[\w.-]{0,79}")
_MOST_NAME_BYTES = 160
# The sections that hold entries by name, each with the model of an entry.
_ENTRY_MODELS: dict[str, type[Model]] = {
    "sweeps": Sweep,
    "searches": Search,
    "figures": SweepFigure,
}


def _to_file_name(name: str) -> str:
    """Return the name of an entry, and refuse one that its files cannot have."""
    if not _SAFE_NAME.fullmatch(name) or len(name.encode()) > _MOST_NAME_BYTES:
        raise InputError(
            "not a safe file name: use up to 80 letters, digits and _ . -, "
            "and start with a letter or digit"
        )
    if name.lower() in (CLAIMS, SELF_CHECK):
        raise InputError("this name is taken by a table that tmr writes")
    return name


def _to_folder(path: object) -> str:
    """Read the key `results`."""
    folder = str(results_folder(path)[0])
    if not folder.isprintable() or re.search(r"[{}]", folder):
        raise InputError(f"{quote(folder)} cannot be used: Snakemake needs a path without braces")
    return folder


def _to_seconds(value: object) -> float:
    """Read the key `checkpoint_every`."""
    try:
        return to_positive(value)
    except InputError as error:
        raise InputError(f"{error}. Give a number of seconds, like 300") from None


def _example_entry(section: str, key: object) -> str:
    """Return, for a message, how to write a named entry that has this key."""
    return f"`{section}: {{my-name: {{{key}: …}}}}`"


def _refuse_unnamed(section: str, entries: Any) -> None:
    """Refuse a list of entries, and the keys of one entry where the entries' names should be."""
    is_list = isinstance(entries, list) and len(entries) > 0
    mapping = entries[0] if is_list else entries
    if not isinstance(mapping, dict):
        return
    known_keys = _ENTRY_MODELS[section].known_keys()
    misplaced_keys = []
    for key, value in mapping.items():
        could_be_entry = isinstance(value, dict | Model)  # one that is named like a key
        if key in known_keys and not could_be_entry:
            misplaced_keys.append(key)
    if misplaced_keys or is_list:
        example_key = misplaced_keys[0] if misplaced_keys else known_keys[0]
        example = _example_entry(section, example_key)
        raise InputError(f"a name is missing, with the keys under it: write {example}")


Name = Annotated[str, AfterValidator(_to_file_name)]


class Study(Model, title="tmr config"):
    seed: Seed = 0
    """Picks the random streams of all sweeps and searches."""
    results: Annotated[str, *checked_by(_to_folder, {"type": ["string", "integer"]})] = "results"
    """The output folder, relative to the folder that the run starts in."""
    cluster: Cluster = Cluster()
    """Where the work runs."""
    shards: Annotated[int, *whole_number(1, limits.SHARDS)] = 1
    """Splits the simulation into this many Snakemake jobs, which can run on different nodes."""
    checkpoint_every: Annotated[float, *checked_by(_to_seconds, NUMBER_SCHEMA)] = (
        DEFAULT_CHECKPOINT_SECONDS
    )
    """The seconds for which a long batch runs before it saves its state in the results folder."""
    sweeps: dict[Name, Sweep] = Field(default_factory=dict)
    """The sweeps, by name. A name becomes a file name."""
    searches: dict[Name, Search] = Field(default_factory=dict)
    """Searches for the best rule, by name. A name becomes a file name."""
    figures: dict[Name, Figure] = Field(default_factory=dict)
    """Figures, by name. A sweep that none of them draws gets a fitting figure of its own name."""
    claims: Switch = False
    """Check the paper's claims. Some of the checks read the paper's sweeps, by their names."""

    @classmethod
    def _explain(cls, problem: Any) -> str:
        """Return a problem in plain words. A key that is known elsewhere is told where to go."""
        text = super()._explain(problem)
        path = problem["loc"]
        if not path or not text.startswith("unknown key"):
            return text
        key = path[-1]
        is_at_top_level = len(path) == 1
        if not is_at_top_level and key in cls.model_fields:
            return (
                f"this key belongs to the whole config: move it to the top level, "
                f"beside `{path[0]}:`"
            )
        if is_at_top_level and key in Sweep.known_keys():
            return f"unknown key here; it belongs in a sweep, as in {_example_entry('sweeps', key)}"
        return text

    @model_validator(mode="before")
    @classmethod
    def _refuse_bare_entry(cls, data: Any) -> Any:
        """Refuse a config that is just the keys of one sweep or search."""
        if isinstance(data, dict) and "sweeps" not in data and "searches" not in data:
            likely_section = "searches" if "budget" in data else "sweeps"
            _refuse_unnamed(likely_section, data)
        return data

    @field_validator("sweeps", "searches", "figures", mode="before")
    @classmethod
    def _check_entry_names(cls, entries: Any, info: ValidationInfo) -> Any:
        """Check that the entries of a section have distinct names, and are not too many."""
        if entries is None:
            return {}
        _refuse_unnamed(str(info.field_name), entries)
        if not isinstance(entries, dict):
            return entries  # the key's type reports it
        if len(entries) > limits.SWEEPS:
            raise InputError(f"the number of entries is past the limit of {limits.SWEEPS}")
        caseless_names = {str(name).casefold() for name in entries}
        if len(caseless_names) < len(entries):
            raise InputError("two names differ only in case, which some file systems ignore")
        return entries

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        if not self.sweeps and not self.searches:
            raise InputError("sweeps: give at least one sweep, or a search under `searches`")
        self._check_files_of_searches()
        self._check_shards()
        self._check_figures()
        return self

    def _check_files_of_searches(self) -> None:
        """Check that nothing else writes the files that a search needs."""
        taken = {name.casefold() for name in (*self.sweeps, *self.figures)}
        for name in self.searches:
            for file in (name, name + RUNS_SUFFIX):
                if file.casefold() in taken:
                    raise InputError(
                        f"searches.{name}: its files need the name {quote(file)}, "
                        "which a sweep, a figure or another search has"
                    )
                taken.add(file.casefold())

    def _check_shards(self) -> None:
        if self.shards > 1 and self.cluster.kind != "local":
            raise InputError(
                f"shards: a shard computes on the node of its Snakemake job, so it cannot use "
                f"`kind: {self.cluster.kind}`. Remove either `shards` or `cluster`"
            )

    def _check_figures(self) -> None:
        """Check every figure, and report the problems of all of them together."""
        problems = []
        taken = {name.casefold() for name in self._undrawn_sweeps()}
        for name, figure in self.figures.items():
            try:
                with named(f"figures.{name}"):
                    if name.casefold() in taken:
                        raise InputError("the sweep of this name needs it for its own figure")
                    if isinstance(figure, SweepFigure):
                        self._check_fits_its_sweeps(figure)
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(problems))

    def _check_fits_its_sweeps(self, figure: SweepFigure) -> None:
        for name in figure.sweeps:
            if name not in self.sweeps:
                hint = suggest(name, self.sweeps)
                raise InputError(f"sweep: there is no sweep {quote(name)}; {hint}")
            figure.check_fit(self.sweeps[name])

    def _undrawn_sweeps(self) -> list[str]:
        """Return the names of the sweeps that none of the config's figures draws."""
        drawn: set[str] = set()
        for figure in self.figures.values():
            drawn.update(figure.sweeps)
        return [name for name in self.sweeps if name not in drawn]

    def all_figures(self) -> dict[str, SweepFigure | Diagram]:
        """Return the config's figures, and a fitting one for each sweep that they leave out."""
        figures: dict[str, SweepFigure | Diagram] = dict(self.figures)
        for name in self._undrawn_sweeps():
            figures[name] = fitting_figure(name, self.sweeps[name])
        return figures

    def resolved(self, *, full_paths: bool = False) -> dict[str, Any]:
        """Return the config in one clean spelling, which parses to this study again.

        With `full_paths`, a file of starts or of edges is found from any folder.
        """
        written_below = {"sweeps", "searches", "shards", "checkpoint_every"}
        spec = self.model_dump(exclude=written_below, exclude_none=True)
        spec["results"] = escape_path(self.results)
        if self.shards > 1:
            spec["shards"] = self.shards
        if self.checkpoint_every != DEFAULT_CHECKPOINT_SECONDS:
            spec["checkpoint_every"] = self.checkpoint_every
        spec["sweeps"] = {
            name: sweep.resolved(full_paths=full_paths) for name, sweep in self.sweeps.items()
        }
        if self.searches:
            spec["searches"] = {
                name: search.resolved(full_paths=full_paths)
                for name, search in self.searches.items()
            }
        return spec
