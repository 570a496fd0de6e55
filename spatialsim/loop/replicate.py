"""One replicate: the history once, and then each procedure from a copy of it."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.contracts import Levels, OperatingModel
from spatialsim.loop import comparison
from spatialsim.loop.answers import FIT_COLUMNS
from spatialsim.loop.custom_metrics import measured
from spatialsim.loop.job import Job, Plan
from spatialsim.loop.manager import Manager
from spatialsim.loop.quotas import Key, QuotaBooks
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
    scenario, (design, draws) = job.scenario, job.drawn(replicate)
    is_detailed = job.has_details and replicate <= scenario.output.detailed_replicates
    model = design.start(Streams(scenario.seed, replicate), backend, is_detailed)
    if job.reads_only_totals:
        model.observe_only_totals()
    for _ in range(scenario.years.history):
        model.advance()
    return UnmanagedReplicate(model, draws, job.reads_only_totals)


def run_replicate(
    job: Job, replicate: int, backend: Backend, known: UnmanagedReplicate | None = None
) -> dict[str, pd.DataFrame]:
    """Tables by name. Replicates are numbered from 1. A `known` history is used up."""
    scenario, streams = job.scenario, Streams(job.scenario.seed, replicate)
    if known is None or (known.has_only_totals and not job.reads_only_totals):
        known = run_history(job, replicate, backend)
    history, draws, _ = known
    reference = scenario.metrics.true_reference
    levels = {stock: history.yardstick(stock, reference) for stock in job.design.stocks}

    tables, truth = dict[str, dict[str, pd.DataFrame]](), None
    for plan in job.plans:
        shared = plan is job.plans[-1] or not scenario.years.feedback
        model = history if shared else history.copy()
        if plan.reads_only_totals and scenario.years.feedback:
            model.observe_only_totals()
        for rule in plan.keys.gear_rules if scenario.years.feedback else ():
            model.regulate(rule, plan.keys.species or job.design.stocks)
        if plan.keys.surveys:
            model = model if scenario.years.feedback else model.copy()
            model.resurvey(plan.keys.surveys)
        managers = [Manager(job, plan, stock, replicate) for stock in plan.stocks]
        books = _feedback(job, plan, model, managers, streams)
        if truth is None or scenario.years.feedback:
            truth = _timeseries(model.truth(), books.advice, books.quota, levels)
            details = model.details()
        assessments = _assessments(job, plan, model, managers, truth)
        tables[plan.name] = {"timeseries": truth} | assessments | details
        if job.metrics and scenario.years.feedback:
            custom = measured(job.metrics, truth, scenario.years.first_feedback)
            tables[plan.name]["custom_metrics"] = custom
        del model, managers  # or a third state would be alive while the next copy is made
    joined = _joined(tables, job.label, replicate)
    if draws:
        labels = {"scenario": job.label, "replicate": replicate}
        joined["draws"] = pd.DataFrame(labels | {"key": list(draws), "value": list(draws.values())})
    return joined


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


def _feedback(
    job: Job, plan: Plan, model: OperatingModel, managers: list[Manager], streams: Streams
) -> QuotaBooks:
    """Run the managed years."""
    years, interval = job.scenario.years, plan.keys.interval_years
    books, end = QuotaBooks(plan, streams), years.first + years.total
    for start in range(years.first_feedback, max(end, years.first_feedback + 1), interval):
        span = np.arange(start, min(start + interval, end))
        orders = {manager.stock: manager.advise(model, span) for manager in managers}
        for ahead, year in enumerate(span.tolist()):
            model.advance(books.quotas(orders, ahead, year))
    return books


def _timeseries(
    truth: pd.DataFrame,
    advice: dict[Key, float],
    quotas: dict[Key, float],
    levels: dict[str, dict[str, Levels]],
) -> pd.DataFrame:
    keys = list(zip(*(truth[name].tolist() for name in ("year", "stock", "region")), strict=True))
    reference = pd.DataFrame([levels[stock][region] for _, stock, region in keys])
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
    truths = [
        (manager.fits, comparison.Truth(truth, manager.stock))
        for manager in managers
        if manager.fits
    ]
    if truths:
        parts = [comparison.estimates(fits, true) for fits, true in truths]
        tables["estimates"] = pd.DataFrame(
            {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}
        )
    if rows := [row for fits, _ in truths for row in comparison.parameters(fits, model)]:
        tables["parameters"] = pd.DataFrame(rows)
    if plan.keys.structure == "separate" and not job.scenario.years.feedback:
        rows = [
            row
            for pair in truths
            for row in comparison.boundary_errors(*pair, model, job.scenario.metrics)
        ]
        tables |= {"boundary_errors": pd.DataFrame(rows)} if rows else {}
    return tables
