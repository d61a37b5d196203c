"""The docs' examples run and print what they show, and their links lead somewhere."""

import re
import shlex
import sys

import pytest
import yaml

import tmr
from tests.helpers import ROOT, SMALL, call, tmr_command
from tmr.api.study_files import check_study
from tmr.config.reader import read_text

PAGES = [*sorted(ROOT.glob("*.md")), *ROOT.glob("[cr]*/README.md"), *sorted(ROOT.glob("docs/*.md"))]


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


def as_script(page):
    """The page's blocks in order, as one Python session. A line of NUL follows each that runs."""
    lines, expected = [], []
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", block)):
            lines.append(f"__import__('pathlib').Path({named[1]!r}).write_text({block!r})")
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "tmr"
                lines.append(f"__import__('subprocess').check_call({tmr_command(*arguments)})")
        elif language == "python":
            lines.append(block)
        elif language == "output":
            expected[-1] = block
        if language in ("sh", "python"):
            lines.append("print('\\0')")
            expected.append("")
    return "\n".join(lines), expected


@pytest.mark.processes
@pytest.mark.xdist_group("paper")
@pages_with("python", "sh", "snakemake")
def test_examples_run_and_print_what_the_page_shows(page, request, tmp_path):
    if page.name == "querying.md":
        (tmp_path / "results").symlink_to(request.getfixturevalue("paper"))
    script, expected = as_script(page)
    output = call([sys.executable, "-u", "-W", "error", "-c", script], tmp_path)
    printed = re.sub(r" +$", "", output, flags=re.M).split("\0")
    for shown, text in zip(expected, printed[:-1], strict=True):
        parts = map(re.escape, shown.split("...\n"))  # a line of dots stands for any lines
        assert re.search(".*".join(parts), text, re.S), f"{shown}\nis not in\n{text}"
    for name in re.findall(r"-o (\S+)", "".join(blocks(page, "sh"))):
        assert (tmp_path / name).stat().st_size
    for block in blocks(page, "snakemake"):
        (tmp_path / "Snakefile").write_text(block)
        call([sys.executable, "-m", "snakemake", "--cores", "all"], tmp_path)
        assert (tmp_path / "density/a.zarr/.zmetadata").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_lead_to_files_and_headings():
    link, broken = r'(?:\]\(|<img src=")(?!https:)([^)"#]*)#?([^)"]*)[)"]', []
    for page in PAGES:
        for path, anchor in re.findall(link, page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {path}#{anchor}")
    assert not broken, "\n".join(broken)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    unlisted = [page for page in PAGES if f"({page.relative_to(ROOT)})" not in readme]
    assert unlisted == [ROOT / "README.md"]


def test_the_citation_and_the_changelog_have_the_packages_version():
    newest = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0]
    assert tmr.__version__.startswith(newest)
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == tmr.__version__
