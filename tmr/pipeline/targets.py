"""What the rule files need to know: each job's inputs, outputs and command.

Snakemake judges a file by its time and by records in `.snakemake`, and neither travels with a
results folder. So the input functions also tell it what the receipts say.
"""

import atexit
import json
import os
import re
import shlex
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, ClassVar

from snakemake.io import ancient

from tmr.cluster.cpus import usable_cpus
from tmr.config.study import Study
from tmr.errors import InputError, RunError, named
from tmr.files import exclusive, write_text
from tmr.notes import notes_to
from tmr.pipeline import relay
from tmr.pipeline.audit import Audit
from tmr.pipeline.receipts import terms_of
from tmr.pipeline.settings import check_study, load_study
from tmr.pipeline.steps import Step, fingerprint, job_name, part_of
from tmr.pipeline.terminal import show_note
from tmr.report.captions import describe_search, figure_caption, table_caption


class Targets:
    launched: ClassVar[Audit | None] = None  # by `tmr run`, which also does the talking

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self._has_default = bool(workflow.default_target)
        self._is_module = not workflow.modifier.is_main_snakefile()
        show = show_note if workflow.is_main_process else lambda text: None
        with _no_traceback(), notes_to(show):
            self.audit = self.launched or Audit(_study_of(workflow, config))
            self.study, self.results = self.audit.study, self.audit.results
            self._steps = {step.job: step for step in self.audit.steps}
            # Now, because Snakemake lists a folder only once.
            self._specs = {
                job: self._write({"spec": step.spec, "terms": terms_of(step, self.results)})
                for job, step in self._steps.items()
            }
            marks = {step.name: step.key for step in self.audit.pending}
            part = part_of(self.study.resolved(full_paths=True), marks, "seed", "cluster")
            self._specs["simulate"] = self._write({"spec": {"study": part, "marks": marks}})

    def names(self, rule: str) -> str:
        """A wildcard constraint."""
        names = [step.name for step in self.audit.steps if step.rule == rule]
        return "|".join(map(re.escape, names)) or "(?!)"

    def receipt(self, rule: str, name: str = "") -> Path:
        return self.results.receipt(job_name(rule, name))

    def ready(self) -> list[Path]:
        return [self.results.ready(step.name) for step in self.audit.pending]

    def everything(self) -> list[Path]:
        return [path for step in self.audit.steps for path in self._outputs(step)]

    def simulation_inputs(self) -> dict[str, Any]:
        return {"spec": self._forcing(self.ready(), [self._specs["simulate"]])[0]}

    def inputs(self, rule: str, name: str = "") -> dict[str, Any]:
        if not (step := self._steps.get(job_name(rule, name))):
            raise InputError(f"this config does not ask for the {rule}")
        paths = [self._specs[step.job], *[self.results.ready(name)] * step.reads_ledger]
        paths += [path for each in step.needs for path in self._outputs(each)]
        if step in self.audit.stale:
            spec, *others = self._forcing(self._outputs(step), paths)
        else:
            made = min(map(_time, self._outputs(step)))
            spec, *others = (ancient(str(p)) if _time(p) > made else str(p) for p in paths)
        return {"spec": spec, "others": others}

    def command(self, job: str) -> str:
        """Jobs use Snakemake's own Python, whose folder need not be on PATH."""
        run = shlex.join([sys.executable, "-I", "-S", relay.__file__])
        run = run.replace("{", "{{").replace("}", "}}")
        files = "--spec={input.spec:q} --results={params.results:q} --log={log:q}"
        return f"trap '' INT; {run} {job} {files}"  # Ctrl-C is for the job, not for its relay

    def simulation_threads(self) -> int:
        if self.study.cluster.kind != "local":
            return 1
        cores = self._workflow.resource_settings.cores or 1
        # In a batch job Snakemake is given all the cores of the node.
        return min(cores, usable_cpus()) if self._workflow.remote_exec else cores

    def figure_caption(self, name: str) -> str:
        return _as_rst(figure_caption(self.study.all_figures()[name], self.study.sweeps))

    def table_caption(self, sweep: str) -> str:
        return _as_rst(table_caption(self.study.sweeps[sweep]))

    def search_caption(self, search: str) -> str:
        return _as_rst(f"{describe_search(self.study.searches[search])}.")

    def lock_until_exit(self) -> None:
        stack = ExitStack()
        atexit.register(stack.close)
        with _no_traceback():
            stack.enter_context(exclusive(self.results.lock, self.results.folder))

    def remark(self) -> None:
        for line in [] if self.launched else self.audit.remarks():
            print(line, file=sys.stderr)

    def leave_the_default_to_the_user(self) -> None:
        """A module's first rule would be the default, even if the user's own first rule follows."""
        workflow = self._workflow
        if workflow.default_target and not self._has_default and self._is_module:
            workflow.default_target = _Provisional(workflow.default_target)

    def _outputs(self, step: Step) -> list[Path]:
        """The receipt stands in for a store, because Snakemake deletes outputs before a job."""
        files = [path for path in step.outputs if path != self.results.store(step.name)]
        return [*files, self.results.receipt(step.job)]

    def _forcing(self, outputs: Iterable[Path], inputs: list[Path]) -> list[str]:
        self._workflow.dag.forcefiles.update(map(str, outputs))
        for path in inputs:
            if _time(path) > time.time():  # Snakemake fails a job whose outputs seem older
                os.utime(path)
        return list(map(str, inputs))

    def _write(self, content: Mapping[str, Any]) -> Path:
        path = self.results.state / "specs" / f"{fingerprint(content)}.json"
        if not path.exists() or path.read_bytes() != json.dumps(content).encode():
            write_text(path, json.dumps(content))
        return path


class _Provisional(str):
    """The name of a default target that the next rule replaces, as if there were none."""

    def __bool__(self) -> bool:
        return False


def _study_of(workflow: Any, config: Mapping[str, Any]) -> Study:
    """Reads the user's files again: Snakemake's own reading loses repeated keys and digits."""
    if workflow.modifier.is_main_snakefile():
        return load_study(workflow.config_settings.configfiles, workflow.config_settings.config)
    with named("the module's config"):
        return check_study(config) if config else load_study([])


def _time(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return 0


def _as_rst(text: str) -> str:
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


@contextmanager
def _no_traceback() -> Iterator[None]:
    """Snakemake would print an exception from a Snakefile with its stack."""
    try:
        yield
    except (InputError, RunError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
