"""A whole config: the sweeps of a study, where they run, and what is drawn from them."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from tmr import limits
from tmr.config.base import Model, Seed, Switch, checked_by, whole_number
from tmr.config.cluster import Cluster
from tmr.config.figures import Diagram, Figure, SweepFigure, fitting_figure
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.errors import InputError, named, quote, suggest
from tmr.parsing.user_paths import escape_path, results_folder

# Tables that the pipeline writes beside those of the sweeps.
CLAIMS, SELF_CHECK = "claims", "self-check"
# A search has a figure of its own name, and one with this ending.
RUNS_SUFFIX = "-runs"


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,79}", name) or len(name.encode()) > 160:
        raise InputError(
            "not a safe file name: use up to 80 letters, digits and _ . -, "
            "and start with a letter or digit"
        )
    if name.lower() in (CLAIMS, SELF_CHECK):
        raise InputError("this name is taken by a table that tmr writes")
    return name


def _folder(path: object) -> str:
    folder = str(results_folder(path)[0])
    if not folder.isprintable() or re.search(r"[{}]", folder):
        raise InputError(f"{quote(folder)} cannot be used: Snakemake needs a path without braces")
    return folder


def _named_form(section: str, key: object) -> str:
    return f"`{section}: {{my-name: {{{key}: …}}}}`"


def _refuse_unnamed(section: str, entries: Any) -> None:
    """The keys of one entry stand where the entries' names should, or the entries are a list."""
    models: dict[str, type[Model]] = {"sweeps": Sweep, "searches": Search, "figures": SweepFigure}
    known = models[section].known_keys()
    first = entries[0] if isinstance(entries, list) and entries else entries
    if isinstance(first, dict):
        keys = [key for key in first if key in known and not isinstance(first[key], dict | Model)]
        if keys or first is not entries:
            form = _named_form(section, next(iter(keys), known[0]))
            raise InputError(f"a name is missing, with the keys under it: write {form}")


Name = Annotated[str, AfterValidator(_file_name)]


class Study(Model, title="tmr config"):
    seed: Seed = 0
    """Picks the random streams of all sweeps and searches."""
    results: Annotated[str, *checked_by(_folder, {"type": ["string", "integer"]})] = "results"
    """The output folder, relative to the folder that the run starts in."""
    cluster: Cluster = Cluster()
    """Where the work runs."""
    shards: Annotated[int, *whole_number(1, limits.SHARDS)] = 1
    """Splits the simulation into this many Snakemake jobs, which can run on different nodes."""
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
        """A key that is known elsewhere is told where it belongs."""
        text, (*section, key) = super()._explain(problem), problem["loc"] or ("",)
        if not text.startswith("unknown key"):
            return text
        if section and key in cls.model_fields:
            return (
                f"this key belongs to the whole config: move it to the top level, "
                f"beside `{section[0]}:`"
            )
        if not section and key in Sweep.known_keys():
            return f"unknown key here; it belongs in a sweep, as in {_named_form('sweeps', key)}"
        return text

    @model_validator(mode="before")
    @classmethod
    def _is_no_bare_sweep(cls, data: Any) -> Any:
        if isinstance(data, dict) and not {"sweeps", "searches"} & data.keys():
            _refuse_unnamed("searches" if "budget" in data else "sweeps", data)
        return data

    @field_validator("sweeps", "searches", "figures", mode="before")
    @classmethod
    def _has_distinct_names(cls, entries: Any, info: ValidationInfo) -> Any:
        entries = {} if entries is None else entries
        _refuse_unnamed(str(info.field_name), entries)
        if isinstance(entries, dict):
            if len(entries) > limits.SWEEPS:
                raise InputError(f"the number of entries is past the limit of {limits.SWEEPS}")
            if len({str(name).casefold() for name in entries}) < len(entries):
                raise InputError("two names differ only in case, which some file systems ignore")
        return entries

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.sweeps and not self.searches:
            raise InputError("sweeps: give at least one sweep, or a search under `searches`")
        taken = {name.casefold() for name in (*self.sweeps, *self.figures)}
        for name in self.searches:
            for file in (name, name + RUNS_SUFFIX):
                if file.casefold() in taken:
                    raise InputError(
                        f"searches.{name}: its files need the name {quote(file)}, "
                        "which a sweep, a figure or another search has"
                    )
                taken.add(file.casefold())
        return self

    @model_validator(mode="after")
    def _is_spread_in_one_way(self) -> Self:
        if self.shards > 1 and self.cluster.kind != "local":
            raise InputError(
                f"shards: a shard computes on the node of its Snakemake job, so it cannot use "
                f"`kind: {self.cluster.kind}`. Remove either `shards` or `cluster`"
            )
        return self

    @model_validator(mode="after")
    def _figures_fit(self) -> Self:
        problems = []
        undrawn = {name.casefold() for name in self._undrawn_sweeps()}
        for name, figure in self.figures.items():
            try:
                with named(f"figures.{name}"):
                    if name.casefold() in undrawn:
                        raise InputError("the sweep of this name needs it for its own figure")
                    if isinstance(figure, SweepFigure):
                        for sweep in figure.sweeps:
                            figure.check_fit(self._sweep(sweep))
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(problems))
        return self

    def _sweep(self, name: str) -> Sweep:
        if name not in self.sweeps:
            raise InputError(
                f"sweep: there is no sweep {quote(name)}; {suggest(name, self.sweeps)}"
            )
        return self.sweeps[name]

    def _undrawn_sweeps(self) -> list[str]:
        drawn = {name for figure in self.figures.values() for name in figure.sweeps}
        return [name for name in self.sweeps if name not in drawn]

    def all_figures(self) -> dict[str, SweepFigure | Diagram]:
        fitting = {name: fitting_figure(name, self.sweeps[name]) for name in self._undrawn_sweeps()}
        return {**self.figures, **fitting}

    def resolved(self, *, full_paths: bool = False) -> dict[str, Any]:
        """The config in one clean spelling. It parses to this again."""
        sweeps = {
            name: sweep.resolved(full_paths=full_paths) for name, sweep in self.sweeps.items()
        }
        plain = self.model_dump(exclude={"sweeps", "searches", "shards"}, exclude_none=True)
        plain |= {"shards": self.shards} if self.shards > 1 else {}
        searches = {
            k: search.resolved(full_paths=full_paths) for k, search in self.searches.items()
        }
        work = {"sweeps": sweeps} | ({"searches": searches} if searches else {})
        return plain | {"results": escape_path(self.results)} | work
