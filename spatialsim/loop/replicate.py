"""One replicate: the history once, and then each procedure from a copy of it."""

from collections import defaultdict

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.contracts import Levels, OperatingModel, Quotas
from spatialsim.loop import comparison
from spatialsim.loop.job import Job, Plan
from spatialsim.loop.manager import FIT_COLUMNS, Manager
from spatialsim.management.implementation import implemented
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.section import ALL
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
]
SAME_FOR_ALL = ("triangles",)  # details that no procedure changes

Key = tuple[int, str, str]  # year, stock and region


def run_replicate(job: Job, replicate: int, backend: Backend) -> dict[str, pd.DataFrame]:
    """Tables by name. Replicates are numbered from 1."""
    scenario, streams = job.scenario, Streams(job.scenario.seed, replicate)
    history = job.design.start(streams, backend, replicate <= scenario.output.detailed_replicates)
    for _ in range(scenario.years.history):
        history.advance()
    reference = scenario.metrics.true_reference
    levels = {stock: history.yardstick(stock, reference) for stock in job.design.stocks}

    # Neighbouring workers start from opposite ends, so each finds the other's models compiled.
    order, truth = job.plans[:: 1 if replicate % 2 else -1], None
    tables: dict[str, dict[str, pd.DataFrame]] = {plan.name: {} for plan in job.plans}
    for plan in order:
        shared = plan is order[-1] or not scenario.years.feedback
        model = history if shared else history.copy()
        managers = [Manager(job, plan, stock) for stock in plan.stocks]
        advice, quotas = _feedback(job, plan, model, managers, streams)
        if truth is None or scenario.years.feedback:
            truth = _timeseries(model.truth(), advice, quotas, levels)
            details = model.details()
        assessments = _assessments(job, plan, model, managers, truth)
        tables[plan.name] = {"timeseries": truth} | assessments | details
    return _joined(tables, job.label, replicate)


def _joined(
    tables: dict[str, dict[str, pd.DataFrame]], scenario: str, replicate: int
) -> dict[str, pd.DataFrame]:
    """Tables by procedure and name, as one labelled table for each name."""
    by_name: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for procedure, own in tables.items():
        for name, table in own.items():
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
) -> tuple[dict[Key, float], dict[Key, float]]:
    """Run the managed years. Returns the advice and the quotas, by region and in total."""
    years, keys = job.scenario.years, plan.keys
    shared, end = keys.apportionment.by == "none", years.first + years.total
    regions = {
        stock: [fleet.region for fleet in job.design.layout(stock).fleets]
        for stock in plan.stocks
        if years.feedback
    }
    advised: dict[Key, float] = defaultdict(float)
    allowed: dict[Key, float] = defaultdict(float)
    for start in range(
        years.first_feedback, max(end, years.first_feedback + 1), keys.interval_years
    ):
        span = np.arange(start, min(start + keys.interval_years, end))
        advice: dict[str, Array] = {}
        closures: list[Closure] = list(keys.closures)
        for manager in managers:
            catch, closed = manager.advise(model, span)
            closures += closed
            if catch is not None:
                advice[manager.stock] = catch
        for n, year in enumerate(span.tolist()):
            quotas = {}
            for stock, catch in advice.items():
                quotas[stock] = implemented(
                    catch[n], keys.implementation, streams("implementation", stock, year)
                )
                for region, own, quota in zip(regions[stock], catch[n], quotas[stock], strict=True):
                    for name in (ALL,) if shared else (region, ALL):
                        advised[year, stock, name] += own
                        allowed[year, stock, name] += quota
            model.advance(Quotas(quotas, shared, tuple(closures)))
    return advised, allowed


def _timeseries(
    truth: pd.DataFrame,
    advice: dict[Key, float],
    quotas: dict[Key, float],
    levels: dict[str, dict[str, Levels]],
) -> pd.DataFrame:
    keys = list(zip(*(truth[name].tolist() for name in ("year", "stock", "region")), strict=True))
    reference = pd.DataFrame([levels[stock][region] for _, stock, region in keys])
    truth = truth.assign(
        advice=[advice.get(key, np.nan) for key in keys],
        quota=[quotas.get(key, np.nan) for key in keys],
        **reference.add_suffix("_reference"),
    )
    middle = [name for name in truth if name not in FIRST_COLUMNS + LAST_COLUMNS]
    return truth[FIRST_COLUMNS + middle + [name for name in LAST_COLUMNS if name in truth]]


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
    if plan.keys.structure == "separate" and not job.scenario.years.feedback:
        rows = [
            row
            for pair in truths
            for row in comparison.boundary_errors(*pair, model, job.scenario.metrics)
        ]
        tables |= {"boundary_errors": pd.DataFrame(rows)} if rows else {}
    return tables
