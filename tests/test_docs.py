"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import sys

import pytest
import yaml

import tmr
from tests.helpers import ROOT, SMALL, call, tmr_command
from tmr.config.reader import read_text
from tmr.pipeline.settings import check_study

PAGES = [*ROOT.glob("README.md"), *ROOT.glob("[cr]*/README.md"), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(*languages):
    found = [page for page in PAGES if any(blocks(page, language) for language in languages)]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("yaml")
def test_configs_are_valid(page):
    for block in blocks(page, "yaml"):
        data, problems = read_text(block)
        assert check_study({"sweeps": {"a": SMALL}} | data, problems).sweeps


@pytest.mark.processes
@pytest.mark.xdist_group("paper")
@pages_with("python", "sh", "snakemake")
def test_examples_run(page, paper, tmp_path):
    (tmp_path / "results").symlink_to(paper)
    for block in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)\n", block):
            (tmp_path / "results").unlink()
            (tmp_path / named[1]).write_text(block)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        output = call(tmr_command(*arguments), tmp_path)
        assert program == "tmr" and (output or (tmp_path / arguments[-1]).stat().st_size)
    call([sys.executable, "-W", "error", "-c", "\n".join(blocks(page, "python"))], tmp_path)
    for block in blocks(page, "snakemake"):
        (tmp_path / "Snakefile").write_text(block)
        call([sys.executable, "-m", "snakemake", "--cores", "all"], tmp_path)
        assert (tmp_path / "density/a.zarr/.zmetadata").exists()


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [heading.replace(" ", "-") for heading in headings], (page, anchor)


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == tmr.__version__
