"""A fit of the production or the size model, with its errors and diagnostics, as tables."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.analysis.cautions import add_cautions
from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.assessment.analysis.tables import (
    Analysis,
    add_status,
    judged,
    likelihood_table,
)
from spatialsim.assessment.engine import densities
from spatialsim.assessment.engine.series import labelled
from spatialsim.assessment.production import fitted as production
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.assessment.size import fitted as size
from spatialsim.compiled.compiler import jax
from spatialsim.compiled.stored import Kernel
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.retrospective import mohns_rho, peel_table

Fit = production.ProductionEstimate | size.SizeEstimate
AGES_ONLY = "Jitter, the self-test and one-step-ahead residuals are for the age model alone."


def _series(fit: Fit) -> dict[str, Array]:
    named = {"ssb": fit.ssb, "f": fit.f, "recruitment": fit.recruitment}
    return {name: values for name, values in named.items() if values is not None}


def analyse(data: FisheryData, keys: ModelFile) -> Analysis:
    module: Any = production if isinstance(keys.model, ProductionOptions) else size
    started = time.perf_counter()
    fit: Fit = module.fit(keys.model, data, None, len(data.years))
    analysis = judged(fit, fit.solution, keys, time.perf_counter() - started, fit.notes)
    if not fit.ssb_is_spawning:
        analysis.summary["notes"].append('This model\'s "SSB" is the exploitable biomass.')
    if not np.isfinite(fit.solution.point.nll):
        return analysis
    with np.errstate(all="ignore"):  # the numbers of a failed fit are shown as they are
        _describe(analysis, keys, lambda *where: module.estimate_at(data, fit.solution, *where))
        add_status(analysis)
        _compare_with_the_data(analysis, data)
    if fit.converged and keys.diagnostics.retrospective_peels:

        def refit(part: FisheryData) -> dict[str, Any]:
            found = fit if part is data else module.fit(keys.model, part, fit, len(data.years))
            return {"converged": found.converged, "year": part.years} | _series(found)

        peels = peel_table(data, keys.diagnostics.retrospective_peels, refit)
        analysis.tables["retrospective"] = peels
        analysis.summary["mohns_rho"] = mohns_rho(peels)
    if keys.diagnostics.jitter or keys.diagnostics.self_tests or keys.diagnostics.one_step_ahead:
        analysis.summary["notes"].append(AGES_ONLY)
    add_cautions(analysis, keys)
    return analysis


def _describe(analysis: Analysis, keys: ModelFile, fit_at: Callable[[Array, Array], Fit]) -> None:
    """The projection has no errors, since they would leave out the years to come."""
    fit: Fit = analysis.estimate
    assert fit.data and fit.f is not None
    solution = fit.solution
    years = fit.data.years
    reference = keys.reference

    def quantities(trial_fit: Fit) -> dict[str, Array]:
        points = trial_fit.reference_points(reference)
        levels = np.array([points.f, points.ssb, points.catch_by_fleet.sum()])
        return _series(trial_fit) | {"reference": levels}

    def logs(vector: Array, states: Array) -> Array:
        return np.asarray(np.log(np.hstack(list(quantities(fit_at(vector, states)).values()))))

    values = quantities(fit)
    ends = np.cumsum(list(map(len, values.values())))
    flat = np.full(ends[-1], np.nan)
    if solution.covariance is not None:
        flat = solution.standard_errors_by_differences(logs)
    errors = dict(zip(values, np.split(flat, ends[:-1]), strict=True))
    levels = values.pop("reference")
    level_errors = errors.pop("reference")
    points = fit.reference_points(reference)
    names = ("f", "ssb", "catch")
    wanted = keys.projection.yearly_f(points, fit.f, reference.average_years)
    future = fit.project(wanted, keys.projection.total_catch, reference.average_years)
    projected = {"f": future.f, "ssb": future.ssb.sum(axis=1), "catch": future.catch.sum(axis=1)}
    tables = analysis.tables
    tables["series"] = pd.DataFrame(
        {"year": years} | values | {f"{name}_log_se": error for name, error in errors.items()}
    )
    tables["projection"] = pd.DataFrame(
        {"year": years[-1] + 1 + np.arange(len(wanted))} | projected
    )
    if "recruitment" in values:
        pairs = {"ssb": values["ssb"][:-1], "recruitment": values["recruitment"][1:]}
        tables["stock_recruit"] = pd.DataFrame({"year": years[1:], "stock": "all"} | pairs)
    analysis.summary |= {
        "ssb_log_se": errors["ssb"],
        "reference_points": {"name": points.name, "averaged_years": points.averaged_years}
        | dict(zip(names, levels.tolist(), strict=True))
        | {f"{name}_log_se": float(error) for name, error in zip(names, level_errors, strict=True)},
        "projection": tables["projection"].to_dict("list"),
    }


def _compare_with_the_data(analysis: Analysis, data: FisheryData) -> None:
    """The residuals, with a row for each total and each proportion, and the likelihood's parts."""
    solution = analysis.estimate.solution
    model = solution.objective.chain
    inputs = jax.tree.map(np.asarray, solution.objective.inputs)
    terms = Kernel("parts", model.parts, model)(solution.vector, solution.point.states, inputs)
    terms = jax.tree.map(np.asarray, terms)
    seen = inputs.observed
    rows = []
    parts = {}
    for n, label in enumerate(labelled(data)):
        known = seen["has_total"][:, n] > 0
        log_sd = seen["total_log_sd"][:, n]
        observed = np.exp(seen["log_total"][:, n])
        predicted = terms["predicted"][:, n]
        totals = {"series": label, "year": data.years, "observed": observed, "predicted": predicted}
        scores = np.log(observed / predicted) / log_sd
        rows.append(pd.DataFrame(totals | {"pearson": scores, "log_sd": log_sd})[known])
        parts["totals", label] = densities.normal(scores, np.log(log_sd))[known].sum()
        if "at_size" not in terms or not (used := seen["used"][:, n]).any():
            continue
        assert data.size_biology
        shares = seen["proportions"][:, n]
        sample_size = seen["sample_size"][:, n]
        constant = densities.composition_constant(model.family, shares, used, sample_size)
        parts["sizes", label] = constant + terms["compositions"][:, n].sum()
        amounts = terms["at_size"][:, n] * used
        (year, place) = np.nonzero(used)
        fitted = ratio(amounts, amounts.sum(axis=1, keepdims=True))
        where = {"year": data.years[year], "length_mm": data.size_biology.lengths_mm[place]}
        pairs = {"observed": shares[year, place], "predicted": fitted[year, place]}
        rows.append(pd.DataFrame({"series": label} | where | pairs))
    parts |= {("random effects", name): term.sum() for name, term in terms["processes"].items()}
    parts["penalties", ""] = terms.get("penalties", 0)
    analysis.tables["residuals"] = pd.concat(rows, ignore_index=True)
    analysis.tables["likelihood"] = likelihood_table(parts, solution)
