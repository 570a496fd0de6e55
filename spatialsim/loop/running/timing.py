"""A guess at how long a run will take. It runs nothing."""

import math

from spatialsim.contracts.plugins import Compiled, Timed
from spatialsim.loop.job import Job
from spatialsim.loop.planning.plan import Plan
from spatialsim.loop.plugins.recipes import Recipe
from spatialsim.wording import duration

REPORT_SECONDS = 8
ADVICE_SECONDS = 0.015
INDEX_SECONDS = 0.5


def _assessing_seconds(job: Job, plan: Plan) -> float:
    years = job.scenario.years
    keys = plan.keys
    seconds = 0.0
    method = plan.assessment and plan.assessment.build()
    for stock in plan.stocks:
        seconds += ADVICE_SECONDS + INDEX_SECONDS * (keys.data.index == "geostatistical")
        if isinstance(method, Timed):
            fits = 1 + keys.diagnostics.retrospective_peels + 2 * keys.diagnostics.wants_errors
            for data in plan.assessed_layouts(stock):
                seconds += fits * method.expected_seconds(data, plan.longest_series(years))
    return seconds * max(math.ceil(years.feedback / keys.interval_years), 1)


def assessing_seconds(job: Job) -> float:
    """The time that the assessments take in one replicate."""
    return sum(_assessing_seconds(job, plan) for plan in job.plans)


def _sample(jobs: list[Job]) -> list[Job]:
    return jobs[:: max(len(jobs) // 10, 1)]


def replicate_seconds(jobs: list[Job]) -> float:
    """The mean over the scenarios, on one core."""
    each = [
        job.design.expected_seconds(len(job.plans)) + assessing_seconds(job)
        for job in _sample(jobs)
    ]
    return sum(each) / len(each)


def _recipes(jobs: list[Job]) -> list[Recipe]:
    plans = [plan for job in _sample(jobs) for plan in job.plans]
    return [recipe for plan in plans for recipe in plan.recipes.values()]


def has_foreign_plugins(jobs: list[Job]) -> bool:
    """Says whether any plug-in is not ours, so that its time is not known."""
    return any(
        recipe.program
        or not getattr(recipe.code.load(), "__module__", "").startswith("spatialsim.")
        for recipe in _recipes(jobs)
    )


def expected_time(jobs: list[Job], replicates: int, cores: int, fitting_seconds: float = 0) -> str:
    """The time that a run will take, in words. fitting_seconds: for the histories that the run will
    first fit."""
    turns = math.ceil(len(jobs) * replicates / cores)
    seconds = fitting_seconds + REPORT_SECONDS + replicate_seconds(jobs) * turns
    is_foreign = has_foreign_plugins(jobs)
    compiles = jobs[0].scenario.seabed or any(
        isinstance(recipe.build(), Compiled) for recipe in _recipes(jobs)
    )
    return (
        f"roughly {duration(seconds)} on {cores} core{'s' if cores > 1 else ''}"
        + (f", of which {duration(fitting_seconds)} for fitting" if fitting_seconds else "")
        + (", plus the time of your own plug-ins" if is_foreign else "")
        + ("; a first run also compiles, for up to a minute" if compiles else "")
    )
