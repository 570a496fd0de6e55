"""Small scenarios to test with, and the ways that tests run them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import spatialsim
from spatialsim.loop.job import build_jobs
from spatialsim.loop.replicate import run_replicate
from spatialsim.report.decision.procedures import in_a_sentence
from spatialsim_kernels import Backend

ROOT = Path(__file__).parents[1]
SEABED, REGIONAL, PLAIN_BED = (
    ROOT / "tests/scenarios" / f"{name}.toml" for name in ("seabed", "regional", "plain_bed")
)
FARM_BED = SEABED.with_name("farm_bed.toml")
COMMAND = [sys.executable, "-m", "spatialsim"]


def need(present, what):
    """Skip without a tool or a file, except in CI."""
    if not present:
        (pytest.fail if os.environ.get("SPATIALSIM_CI") else pytest.skip)(f"needs {what}")


def simulate(scenario, settings=None, years=None, replicate=1):
    """An operating model at the end of its history, or after some years."""
    experiment = spatialsim.load(scenario, settings)
    model = spatialsim.start(experiment, replicate)
    for _ in range(experiment.scenario.years.history if years is None else years):
        model.advance()
    return model


def loop(scenario, settings=None, replicate=1, backend=None):
    """One replicate's tables."""
    job = build_jobs(spatialsim.load(scenario, settings))[0]
    return run_replicate(job, replicate, backend or Backend())


def described(scenario, settings):
    """The report's sentence for the last procedure."""
    plan = build_jobs(spatialsim.load(scenario, settings))[0].plans[-1]
    return in_a_sentence(plan.keys.model_dump(exclude_unset=True), plan.actions, has_regions=True)


def whole(table, region="all"):
    return table[table["region"] == region].reset_index(drop=True)


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )
