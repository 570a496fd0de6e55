"""Each path, name and command in the manual exists."""

import re
import shlex
from functools import cache

import pytest
import typer

from spatialsim import cli
from spatialsim.api.running import check
from spatialsim.api.scenarios import load_to_check
from spatialsim.cli.options import parsed
from worlds import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("casestudies/*/*/README.md")]
FOLDERS = "spatialsim", "kernels", "mesh", "casestudies", "tests", "benchmarks", "examples", "r"
FENCE = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
CODE_FILES = ".py", ".R", ".cu", ".h"
OF_OTHERS = ".venv/bin/ NAA_re age_comp fit_wham project_wham WingSpread Shapefiles/GB_Region/"
USERS_COLUMNS = "count_per_km2 haul_no n_000 n_045 n_195 start_lat swept_area_km2"
PUT_TOGETHER = (
    "survey_cost_short p_exploitable_biomass_below_600_t catch_residual_rms f_rho "
    "recruitment_log_se recruitment_rho"
)
NOT_IN_THE_CODE = {*OF_OTHERS.split(), *USERS_COLUMNS.split(), *PUT_TOGETHER.split()}
HAS_A_PLACEHOLDER = re.compile(r"[A-Z]{4,}_[a-z]|[a-z]_[A-Z]+(_|$)")


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@cache
def project():
    """Its paths, and every word in its code and scenarios."""
    files = [path for name in (*FOLDERS, ".ci", "docs") for path in (ROOT / name).rglob("*")]
    files = [path for path in files if "__pycache__" not in path.parts]
    texts = [path for path in files if path.suffix in (*CODE_FILES, ".toml", ".html")]
    words = {word for path in texts for word in re.findall(r"\w+", path.read_text("utf-8"))}
    return [f"/{page_id(path)}" for path in files], words


def is_known(name, page_text):
    paths, words = project()
    if re.fullmatch(r"[\w./-]+", name) and name.endswith((*CODE_FILES, "/")):
        is_made = f"file={name}" in page_text or name.rstrip("/") in words
        return (
            is_made
            or (ROOT / name).exists()
            or any(p.endswith("/" + name.rstrip("/")) for p in paths)
        )
    if not re.fullmatch(r"[A-Za-z][\w.]*(\(\))?", name) or HAS_A_PLACEHOLDER.search(name):
        return True
    in_examples = set(re.findall(r"\w+", " ".join(block[2] for block in FENCE.findall(page_text))))
    parts = [
        part for part in re.findall(r"\w+", name) if re.search("_|[a-z][A-Z]|^[A-Z][a-z]", part)
    ]
    return all(part in words or part in in_examples for part in parts)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_each_path_and_name_exists(page):
    text = page.read_text("utf-8")
    names = set(re.findall(r"`([^`\n]+)`", FENCE.sub("", text)))
    assert not sorted(name for name in names - NOT_IN_THE_CODE if not is_known(name, text))


def test_a_stale_name_would_be_found():
    assert not is_known("seabed/" + "given.py", "") and not is_known("Seabed" + "Given.rate", "")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_commands_that_are_not_run_are_marked_and_are_valid(page, monkeypatch):
    """`needs=files` marks those that need files of your own, and `study` marks full-size studies,
    whose scenarios are checked."""
    monkeypatch.chdir(ROOT)
    commands = typer.main.get_command(cli.app).commands
    for language, mark, body in FENCE.findall(page.read_text("utf-8")):
        lines = [
            line
            for line in body.replace("\\\n", " ").splitlines()
            if line.startswith("spatialsim ")
        ]
        if language != "text" or not lines:
            continue
        assert mark in ("needs=files", "study"), body
        for line in lines:
            _, name, *arguments = shlex.split(line, comments=True)
            given = commands[name].make_context(name, arguments).params
            if mark == "study":
                scenario = load_to_check(
                    given["scenario"], parsed(list(given["settings"] or [])), None
                )
                assert "is valid" in check(scenario)[0]
