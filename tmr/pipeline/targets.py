"""What the rule files need to know: each job's inputs, outputs and command.

A job's input is a spec: a JSON file that holds just what its outputs depend on, named by its
hash. So Snakemake reruns a job exactly when its own part of the config changes.
"""

import atexit
import hashlib
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tmr.config.study import CLAIMS, Study
from tmr.errors import InputError, RunError, named
from tmr.files import exclusive, write_text
from tmr.pipeline.layout import CHECKOUT, Results
from tmr.pipeline.settings import check_study, load_study
from tmr.report.captions import figure_caption, table_caption
from tmr.versions import TMR_VERSION


class Targets:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results = Results(Path(study.results))
        self.figures = study.all_figures()
        self._resolved = study.resolved()
        self._sampled = {
            name: self.results.sampled(name, _fingerprint([study.seed, sweep]))
            for name, sweep in self._resolved["sweeps"].items()
        }

    @classmethod
    def of_workflow(cls, workflow: Any, config: Mapping[str, Any]) -> "Targets":
        """Reads the user's files again: Snakemake's own reading loses repeated keys and digits."""
        with _no_traceback():
            if workflow.modifier.is_main_snakefile():
                settings = workflow.config_settings
                study = load_study(settings.configfiles, settings.config)
            else:
                with named("the module's config"):
                    study = check_study(config) if config else load_study([])
            targets = cls(study)
            targets.drop_stale_stamps()
            targets.write_specs()
            return targets

    def write_specs(self) -> None:
        """Now, because Snakemake lists a folder only once."""
        for sweep in self.study.sweeps:
            self.store_spec(sweep)
        for figure in self.figures:
            self.figure_spec(figure)
        self.simulation_spec()
        self.claims_spec()
        self.report_spec()

    def drop_stale_stamps(self) -> None:
        for name, sampled in self._sampled.items():
            if not self.results.ledger.exists():
                sampled.unlink(missing_ok=True)
            if not (self.results.store(name) / ".zmetadata").exists():
                self.results.stored(name).unlink(missing_ok=True)

    def lock_until_exit(self) -> None:
        stack = ExitStack()
        atexit.register(stack.close)
        with _no_traceback():
            stack.enter_context(exclusive(self.results.lock, self.results.folder))

    def command(self, job: str) -> str:
        """Jobs use Snakemake's own Python, whose folder need not be on PATH."""
        run = f"{shlex.quote(sys.executable)} -P -m tmr.pipeline.jobs"
        if CHECKOUT:  # which need not be installed
            path = os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")]))
            run = f"PYTHONPATH={shlex.quote(path)} {run}"
        files = "--spec={input.spec:q} --results={params.results:q} --log={log:q}"
        return " ".join([run.replace("{", "{{").replace("}", "}}"), job, files])

    def simulation_threads(self, workflow: Any) -> int:
        is_local = self.study.cluster.kind == "local"
        return (workflow.resource_settings.cores or 1) if is_local else 1

    def sampled(self, sweep: str) -> Path:
        return self._sampled[sweep]

    def pending(self) -> dict[str, Path]:
        """The sweeps that may lack batches, with their stamps. One job serves them all."""
        return {name: stamp for name, stamp in self._sampled.items() if not stamp.exists()}

    def stores_of(self, figure: str) -> list[Path]:
        return [self.results.stored(name) for name in self.figures[figure].sweeps]

    def all_stores(self) -> list[Path]:
        return [self.results.stored(name) for name in self.study.sweeps]

    def report_inputs(self) -> list[Path]:
        figures = [self.results.figure(n, s) for n in self.figures for s in ("png", "pdf")]
        tables = [self.results.table(n, s) for n in self.study.sweeps for s in ("csv", "md", "tex")]
        claims = [self.results.table(CLAIMS, s) for s in ("csv", "md")] if self.study.claims else []
        return [*self.all_stores(), *figures, *tables, *claims]

    def config_spec(self) -> Path:
        return self._spec(self._resolved)

    def simulation_spec(self) -> Path:
        pending = self.pending()
        stamps = {name: stamp.name for name, stamp in pending.items()}
        return self._spec({"study": self._part(pending, "seed", "cluster"), "stamps": stamps})

    def store_spec(self, sweep: str) -> Path:
        return self._spec({"study": self._part([sweep], "seed")})

    def figure_spec(self, name: str) -> Path:
        figure = self.figures[name].model_dump(exclude={"caption"}, exclude_none=True)
        return self._spec({"name": name, "figure": figure})

    def claims_spec(self) -> Path:
        return self._spec({"sweeps": list(self.study.sweeps)})

    def report_spec(self) -> Path:
        return self._spec({"study": self._part(self.study.sweeps, "seed", "figures", "claims")})

    def figure_caption(self, name: str) -> str:
        figure = self.figures[name]
        return _as_rst(figure_caption(figure, self.study.sweeps))

    def table_caption(self, sweep: str) -> str:
        return _as_rst(table_caption(self.study.sweeps[sweep]))

    def _part(self, sweeps: Iterable[str], *keys: str) -> dict[str, Any]:
        chosen = {name: self._resolved["sweeps"][name] for name in sweeps}
        return {key: self._resolved[key] for key in keys} | {"sweeps": chosen}

    def _spec(self, content: Mapping[str, Any]) -> Path:
        path = self.results.state / "specs" / f"{_fingerprint(content)}.json"
        if not path.exists():
            write_text(path, json.dumps(content, ensure_ascii=False))
        return path


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint."""
    return "|".join(map(re.escape, names))


def _fingerprint(content: object) -> str:
    return hashlib.sha256(json.dumps([TMR_VERSION, content]).encode()).hexdigest()[:20]


def _as_rst(text: str) -> str:
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


@contextmanager
def _no_traceback() -> Iterator[None]:
    """Snakemake would print an exception from a Snakefile with its stack."""
    try:
        yield
    except (InputError, RunError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
