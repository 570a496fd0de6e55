"""Every fenced block in docs/ is run, page by page, in an empty folder.

A block marked `file=NAME` is saved. TOML marked `with=CASE` changes that case, which is then
checked. `sh` holds spatialsim commands, `python` is executed, and `text` is a formula or a picture.
Commands marked `data=spa3` first get the real files that the page describes.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

import spatialsim
from spatialsim.api.running import check
from worlds import ROOT, need

PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
SPA3 = {
    "tows.csv": "tows_1997_2018.csv",
    "landings.csv": "landings_simulated.csv",
    "ground.geojson": "ground.geojson",
}


def run_in_r(code):
    is_there = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", "library(jsonlite); library(processx)"]
    )
    need(is_there, "R, with jsonlite and processx")
    Path("library").mkdir(exist_ok=True)
    Path("example.R").write_text(code, encoding="utf-8")
    environment = os.environ | {
        "R_LIBS": str(Path("library").resolve()),
        "SPATIALSIM_PYTHON": sys.executable,
    }
    for command in (["R", "CMD", "INSTALL", ROOT / "r"], ["Rscript", "example.R"]):
        done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0 and "failed" not in done.stderr, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in ("tutorial.md", "r.md")))
        for page in PAGES
        if re.search("^```(?!text|$)", page.read_text("utf-8"), re.MULTILINE)
    ],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch, call, request):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, mark, body in BLOCK.findall(page.read_text("utf-8")):
        kind, _, name = mark.partition("=")
        if kind == "file":
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(body, encoding="utf-8")
        elif kind == "with":
            assert "valid" in check(spatialsim.load(name, tomllib.loads(body)))[0]
        elif language == "sh":
            for ours, theirs in SPA3.items() if kind == "data" else ():
                shutil.copyfile(request.getfixturevalue("shared") / "data" / name / theirs, ours)
            for line in body.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                status, _, error = call(*arguments)
                assert (program, status) == ("spatialsim", 0), error
        elif language == "r":
            run_in_r(body)
        elif language == "python":
            exec(body, names)
        else:
            assert language == "text", f"nothing runs this block:\n{body}"
    for results in (value for value in names.values() if hasattr(value, "fits")):
        assert results.fits["converged"].all()


@pytest.mark.slow
def test_the_notebook_ends_with_a_recommendation():
    notebook = nbformat.read(ROOT / "docs/tows_to_recommendation.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": ROOT / "docs"}}).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 2
    assert any("Recommended" in data.get("text/html", "") for data in shown)


def test_the_citation_is_of_this_version():
    assert f"version: {spatialsim.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_r_package_is_of_this_version():
    assert f"Version: {spatialsim.__version__}\n" in (ROOT / "r/DESCRIPTION").read_text("utf-8")


def test_the_reference_is_up_to_date():
    for page, text in runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]().items():
        assert (ROOT / f"docs/reference/{page}.md").read_text("utf-8") == text, (
            "run docs/make_reference.py"
        )


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *PAGES, *ROOT.glob("casestudies/*/*/README.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
