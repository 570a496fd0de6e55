"""One replicate: the history once, and then each procedure from a copy of it."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.contracts.models import (
    Detailed,
    Divisible,
    Knowable,
    Levels,
    Mapped,
    OperatingModel,
    Refittable,
)
from spatialsim.loop.job import Job
from spatialsim.loop.judging import comparison
from spatialsim.loop.judging.custom_metrics import measured
from spatialsim.loop.managing.manager import Manager
from spatialsim.loop.path.quotas import Key, QuotaBooks
from spatialsim.loop.planning.plan import Plan
from spatialsim.loop.plugins.answers import FIT_COLUMNS
from spatialsim.scenario.management.procedure import InSeason
from spatialsim.streams import Streams
from spatialsim_kernels import Backend

FIRST_COLUMNS = ["year", "stock", "region", "ssb", "recruitment", "catch", "advice", "f"]
LAST_COLUMNS = [
    "ssb_unfished",
    "spr",
    "spr_reference",
    "catch_reference",
    "f_equivalent",
    "f_by_age",
    "revenue",
    "profit",
    "ssb_unfished_dynamic",
]
SAME_FOR_ALL = ("triangles", "cells")  # details that no procedure changes


class UnmanagedReplicate(NamedTuple):
    """A replicate as management begins, and the values that it drew."""

    model: OperatingModel
    draws: dict[str, float]
    has_only_totals: bool


def run_history(job: Job, replicate: int, backend: Backend) -> UnmanagedReplicate:
    scenario = job.scenario
    (design, draws) = job.drawn(replicate)
    is_detailed = job.has_details and replicate <= scenario.output.detailed_replicates
    model = design.start(Streams(scenario.seed, replicate), backend, is_detailed)
    if job.reads_only_totals and isinstance(model, Mapped):
        model.observe_only_totals()
    for _ in range(scenario.years.history):
        model.advance()
    return UnmanagedReplicate(model, draws, job.reads_only_totals)


def run_replicate(
    job: Job, replicate: int, backend: Backend, known: UnmanagedReplicate | None = None
) -> dict[str, pd.DataFrame]:
    """Tables by name. Replicates are numbered from 1. A `known` history is used up."""
    scenario = job.scenario
    if known is None or (known.has_only_totals and not job.reads_only_totals):
        known = run_history(job, replicate, backend)
    history, draws, _ = known
    levels = _reference_levels(history, job)

    tables = dict[str, dict[str, pd.DataFrame]]()
    truth = None
    for plan in job.plans:
        shared = plan is job.plans[-1] or not scenario.years.feedback
        model = history if shared else history.copy()
        model = _refitted(model, job, plan)
        managers = [Manager(scenario, plan, stock, replicate) for stock in plan.stocks]
        books = _feedback(job, plan, model, managers)
        if truth is None or scenario.years.feedback:
            truth = _timeseries(model.truth(), books.advice, books.quota, levels)
            details = model.details() if isinstance(model, Detailed) else {}
        assessments = _assessments(job, plan, model, managers, truth)
        tables[plan.name] = {"timeseries": truth} | assessments | details
        if advice := books.table():
            tables[plan.name]["advice"] = pd.DataFrame(advice)
        if job.metrics and scenario.years.feedback:
            custom = measured(job.metrics, truth, scenario.years.first_feedback)
            tables[plan.name]["custom_metrics"] = custom
        del model, managers  # or a third state would be alive while the next copy is made
    joined = _joined(tables, job.label, replicate)
    if draws:
        labels = {"scenario": job.label, "replicate": replicate}
        joined["draws"] = pd.DataFrame(labels | {"key": list(draws), "value": list(draws.values())})
    return joined


def _reference_levels(model: OperatingModel, job: Job) -> dict[tuple[int, str], dict[str, Levels]]:
    """The true reference points, by year and stock, and then by region."""
    reference = job.scenario.metrics.true_reference
    years = job.scenario.years
    levels = {}
    for stock in job.design.stocks:
        for year in range(years.first, years.first + years.total):
            if reference.climate == "current" or year == years.first:
                latest = model.yardstick(stock, reference, year)
            levels[year, stock] = latest
    return levels


def _refitted(model: OperatingModel, job: Job, plan: Plan) -> OperatingModel:
    """The model with a procedure's gear and surveys. With no managed years, all procedures share
    the model that is given, so it is not changed."""
    is_managed = bool(job.scenario.years.feedback)
    if plan.keys.surveys and not is_managed:
        model = model.copy()
    if is_managed and plan.reads_only_totals and isinstance(model, Mapped):
        model.observe_only_totals()
    if isinstance(model, Refittable):
        for rule in plan.keys.gear_rules if is_managed else ():
            model.regulate(rule, plan.keys.species or job.design.stocks)
        if is_managed and plan.keys.in_season != InSeason():
            model.watch(plan.keys.in_season, plan.keys.species or job.design.stocks)
        if plan.keys.surveys:
            model.resurvey(plan.keys.surveys)
    return model


def _joined(
    tables: dict[str, dict[str, pd.DataFrame]], scenario: str, replicate: int
) -> dict[str, pd.DataFrame]:
    """Tables by procedure and name, as one labelled table for each name."""
    by_name: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for procedure, procedure_tables in tables.items():
        for name, table in procedure_tables.items():
            if name not in SAME_FOR_ALL or not by_name[name]:
                by_name[name][procedure] = table
    result = {}
    for name, found in by_name.items():
        parts = list(found.values())
        table = result[name] = pd.concat(
            [part for part in parts if len(part)] or parts[:1], ignore_index=True
        )
        table.insert(0, "scenario", scenario)
        table.insert(1, "procedure", np.repeat(list(found), [len(part) for part in parts]))
        table.insert(2, "replicate", replicate)
    return result


def _feedback(job: Job, plan: Plan, model: OperatingModel, managers: list[Manager]) -> QuotaBooks:
    """Run the managed years."""
    years = job.scenario.years
    interval = plan.keys.interval_years
    books = QuotaBooks(plan.keys, plan.regions)
    end = years.first + years.total
    for start in range(years.first_feedback, max(end, years.first_feedback + 1), interval):
        span = np.arange(start, min(start + interval, end))
        paths = {manager.stock: manager.advise(model, span) for manager in managers}
        for ahead in range(len(span)):
            model.advance(books.quotas(paths, ahead))
    return books


def _timeseries(
    truth: pd.DataFrame,
    advice: dict[Key, float],
    quotas: dict[Key, float],
    levels: dict[tuple[int, str], dict[str, Levels]],
) -> pd.DataFrame:
    keys = list(zip(*(truth[name].tolist() for name in ("year", "stock", "region")), strict=True))
    reference = pd.DataFrame([levels[year, stock][region] for year, stock, region in keys])
    newest = list(itertools.dropwhile(lambda name: name != LAST_COLUMNS[-1], truth))
    last = list(dict.fromkeys([*LAST_COLUMNS, *newest]))  # so that no older column moves
    truth = truth.assign(
        advice=[advice.get(key, np.nan) for key in keys],
        quota=[quotas.get(key, np.nan) for key in keys],
        **reference.add_suffix("_reference"),
    )
    middle = [name for name in truth if name not in FIRST_COLUMNS + last]
    return truth[FIRST_COLUMNS + middle + [name for name in last if name in truth]]


def _assessments(
    job: Job, plan: Plan, model: OperatingModel, managers: list[Manager], truth: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    records = [record for manager in managers for record in manager.records]
    tables = {"fits": pd.DataFrame(records) if records else pd.DataFrame(columns=FIT_COLUMNS)}
    fitted = [manager for manager in managers if manager.latest_fits]
    truths = [comparison.Truth(truth, manager.stock) for manager in fitted]
    latest = [list(manager.latest_fits.values()) for manager in fitted]
    if fitted:
        parts = [
            comparison.estimates(manager.trajectories, true)
            for manager, true in zip(fitted, truths, strict=True)
        ]
        tables["estimates"] = pd.DataFrame(
            {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}
        )
    if isinstance(model, Knowable):
        rows = [row for fits in latest for row in comparison.parameters(fits, model)]
        tables |= {"parameters": pd.DataFrame(rows)} if rows else {}
    is_a_test_of_boundaries = plan.keys.structure == "separate" and not job.scenario.years.feedback
    if is_a_test_of_boundaries and isinstance(model, Divisible):
        metrics = job.scenario.metrics
        last_year = job.scenario.years.first_feedback - 1
        rows = [
            row
            for fits, true in zip(latest, truths, strict=True)
            for row in comparison.boundary_errors(fits, true, model, metrics, last_year)
        ]
        tables |= {"boundary_errors": pd.DataFrame(rows)} if rows else {}
    return tables
