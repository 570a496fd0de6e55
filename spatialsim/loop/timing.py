"""A guess at how long a run will take. It runs nothing."""

import math

from spatialsim.assessment.options import PaddedPlugin
from spatialsim.data.fishery.step import available, prepare
from spatialsim.loop.job import Job, Plan

REPORT_SECONDS, ADVICE_SECONDS, INDEX_SECONDS = 8, 0.015, 0.5


def _assessing_seconds(job: Job, plan: Plan) -> float:
    years, keys, seconds = job.scenario.years, plan.keys, 0.0
    method = plan.assessment and plan.assessment.build()
    for stock in plan.stocks:
        seconds += ADVICE_SECONDS + INDEX_SECONDS * (keys.data.index == "geostatistical")
        if hasattr(method, "expected_seconds"):
            layout = available(job.design.layout(stock), keys.data)
            for data in prepare(layout, keys.data, keys.structure).values():
                seconds += method.expected_seconds(data, plan.longest_series(years))  # type: ignore[union-attr]
    return seconds * max(math.ceil(years.feedback / keys.interval_years), 1)


def _in_words(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):,.0f} {unit}"
    return f"{max(round(seconds, -1), 10):.0f} seconds"


def expected_time(jobs: list[Job], replicates: int, cores: int, fitting_seconds: float = 0) -> str:
    """fitting_seconds: for the histories that the run will first fit."""
    sample = jobs[:: max(len(jobs) // 10, 1)]
    each = sum(
        job.design.expected_seconds(len(job.plans))
        + sum(_assessing_seconds(job, plan) for plan in job.plans)
        for job in sample
    ) / len(sample)
    seconds = fitting_seconds + REPORT_SECONDS + each * math.ceil(len(jobs) * replicates / cores)
    recipes = [
        own for job in sample for plan in job.plans for own in (plan.assessment, plan.rule) if own
    ]
    is_foreign = any(
        own.files or own.program or not own.factory.__module__.startswith("spatialsim.")
        for own in recipes
    )
    compiles = jobs[0].scenario.seabed or any(
        isinstance(own.build(), PaddedPlugin) for own in recipes
    )
    return (
        f"roughly {_in_words(seconds)} on {cores} core{'s' * (cores > 1)}"
        + f", of which {_in_words(fitting_seconds)} for fitting" * bool(fitting_seconds)
        + ", plus the time of your own plug-ins" * is_foreign
        + "; a first run also compiles, for up to a minute" * bool(compiles)
    )
