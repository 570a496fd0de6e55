"""A fit with its standard errors, reference points, projection and diagnostics, as tables."""

import time
from contextlib import suppress

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import residuals
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.model import AgeModel
from spatialsim.assessment.age.options import Selectivity
from spatialsim.assessment.analysis import refits, selectivity
from spatialsim.assessment.analysis.cautions import add_cautions
from spatialsim.assessment.analysis.given_future import GivenFuture
from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.assessment.analysis.result import Watcher
from spatialsim.assessment.analysis.tables import (
    Analysis,
    add_status,
    judged,
    likelihood_table,
    long_table,
)
from spatialsim.assessment.analysis.uncertainty import DerivedQuantities
from spatialsim.assessment.engine.densities import composition_constant
from spatialsim.biology import recruitment
from spatialsim.compiled.compiler import jax
from spatialsim.data.retrospective import mohns_rho
from spatialsim.errors import InputError

DECISIVE_AIC = 10
FAR_OUT = 1.5  # a factor between two fits' last SSB over the reference point's


def _solved(problem: Problem, keys: ModelFile) -> Analysis:
    started = time.perf_counter()
    fit = problem.solve(hessian=False)
    return judged(fit, fit.solution, keys, time.perf_counter() - started, fit.notes)


def _with_the_files_selectivity(failed: Analysis, keys: ModelFile) -> Analysis:
    """A second try, if the model left selectivity to the default and the data file has its own."""
    structure = failed.estimate.structure
    if "selectivity" in structure.options.model_fields_set:
        return failed
    options = structure.options.model_copy(update={"selectivity": Selectivity(form="file")})
    with suppress(InputError):  # the file has none, or the model names parameters that it lacks
        second = _solved(Problem(options, structure.data, failed.estimate.form.years), keys)
        if second.estimate.converged:
            second.summary["notes"].append(
                f"With logistic selectivity the fit did not converge ({failed.estimate.reason}). "
                'This fit has the file\'s own, as selectivity.form = "file" gives.'
            )
            return second
        failed.summary["notes"].append(
            f"It did not converge with the file's selectivity either: {second.estimate.reason}."
        )
    return failed


def _status(fit: AgeEstimate, keys: ModelFile) -> float:
    """The last SSB over the reference point's."""
    assert fit.ssb is not None
    return float(ratio(fit.ssb[-1], fit.reference_points(keys.reference).ssb))


def _with_freer_selectivity(default: Analysis, keys: ModelFile) -> Analysis:
    """The fit by age replaces a default that failed or is far out. A lesser misfit is a warning."""
    fit = default.estimate
    with np.errstate(all="ignore"):  # a failed fit may have overflowed
        anchors = selectivity.freer_selectivity(fit)
    if not anchors:
        return default
    try:
        problem = Problem(selectivity.freed(fit, anchors), fit.structure.data, fit.form.years)
    except InputError:  # the model file names parameters of the logistic curves
        return default
    freer = _solved(problem, keys)
    form = selectivity.as_keys(fit, anchors)
    names = " and ".join(fit.structure.labels[n] for n in anchors)
    if not freer.estimate.converged:
        default.warn(
            f"Logistic selectivity may not suit {names}, and a fit by age did not converge "
            f"({freer.estimate.reason}). Look at the residuals, and choose a form."
        )
        return default
    taken = (
        f"This fit has a value for each age, anchored at the most selected one, as {form} gives."
    )
    if not fit.converged:
        freer.warn(f"With logistic selectivity the fit did not converge ({fit.reason}). {taken}")
        return freer
    gain = default.summary["aic"] - freer.summary["aic"]
    if gain < DECISIVE_AIC:
        return default
    before = _status(fit, keys)
    after = _status(freer.estimate, keys)
    finding = (
        f"Logistic selectivity does not suit {names}: by age, the AIC is {gain:.0f} lower, and "
        f"the last SSB is {after:.2f} of the reference point's, not {before:.2f}."
    )
    if max(before, after) > FAR_OUT * min(before, after):
        freer.warn(f"{finding} {taken}")
        return freer
    default.warn(f"{finding} This fit keeps the logistic; for the other, set {form}.")
    return default


def analyse(problem: Problem, keys: ModelFile, watch: Watcher) -> Analysis:
    # A mistake in the projection's keys is named before the fit, and not after it.
    GivenFuture(keys.projection, problem.structure, problem.inputs, keys.reference.average_years)
    analysis = _solved(problem, keys)
    if not analysis.estimate.converged:
        analysis = _with_the_files_selectivity(analysis, keys)
    if keys.diagnostics.selectivity:
        analysis = _with_freer_selectivity(analysis, keys)
    if analysis.estimate.converged:
        _add_residuals(analysis, keys)
        watch(analysis.tables)
    if np.isfinite(analysis.summary["nll"]):
        with np.errstate(all="ignore"):  # the numbers of a failed fit are shown as they are
            _describe(analysis, keys)
            add_status(analysis)
            analysis.tables["stock_recruit"] = _stock_recruit(analysis.estimate)
            analysis.tables["likelihood"] = _likelihood(analysis.estimate)
    if analysis.estimate.converged:
        watch(analysis.tables)
        _refit(analysis, keys)
    add_cautions(analysis, keys)
    return analysis


def _stock_recruit(fit: AgeEstimate) -> pd.DataFrame:
    """Each year's recruits, with the SSB that spawned them and what the curve expects of it."""
    stock = fit.stock
    structure = fit.structure
    assert stock
    age = structure.data.recruit_age
    first = max(age, 1)
    spawners = recruitment.parents(stock.ssb, age)[first:]
    return long_table(
        {"year": structure.data.years[first:], "stock": structure.stocks},
        ssb=spawners,
        recruitment=stock.recruits[first:],
        expected=recruitment.recruits(stock.curve, spawners, stock.alpha, stock.beta),
    )


def _likelihood(fit: AgeEstimate) -> pd.DataFrame:
    form = fit.form
    inputs = fit.inputs
    solution = fit.solution
    structure = fit.structure
    given = jax.tree.map(np.asarray, solution.objective.inputs)
    terms = AgeModel(form).parts(solution.vector, solution.point.states, given)
    parts = {}
    constants = 0.0
    for n, label in enumerate(structure.labels):
        parts["totals", label] = terms.totals[:, n].sum()
    for n, (label, family) in enumerate(zip(structure.labels, form.families, strict=True)):
        term = composition_constant(
            family, inputs.proportions[:, n], inputs.used[:, n], inputs.sample_size[:, n]
        )
        place = form.families[:n].count(family)
        parts["ages", label] = term + terms.compositions[family][:, place].sum()
        constants += term
    for name, term in zip(structure.options.covariates, terms.covariates, strict=True):
        parts["covariate", name] = np.sum(term)
    if terms.tags is not None:
        parts["tags", ""] = terms.tags + inputs.constant - constants
    numbers, *effects = terms.processes
    processes = {"recruitment": numbers[..., 0], "numbers at age": numbers[..., 1:]}
    for name, term in (
        processes | dict(zip(structure.effect_labels, effects, strict=True))
    ).items():
        parts["random effects", name] = np.sum(term)
    return likelihood_table(parts | {("penalties", ""): terms.penalties}, solution)


def _describe(analysis: Analysis, keys: ModelFile) -> None:
    fit = analysis.estimate
    summary = analysis.summary
    tables = analysis.tables
    structure = fit.structure
    data = fit.structure.data
    derived = DerivedQuantities(fit, keys.reference, keys.projection)

    def pairs(prefix: str, suffix: str, *names: str) -> dict[str, Array]:
        found = {name: derived.values[prefix + name + suffix] for name in names}
        return found | {
            f"{name}_log_se": derived.log_errors[prefix + name + suffix] for name in names
        }

    years = {"year": data.years}
    fleets = [fleet.name for fleet in data.fleets]
    ages = data.ages
    future = {"year": data.years[-1] + 1 + np.arange(keys.projection.years)}
    groups = structure.stocks if fit.form.geography.groups > 1 else ["all"]
    tables |= {
        "series": long_table(years, **pairs("", "", "ssb", "f", "mean_f", "recruitment")),
        "stocks": long_table(
            years | {"stock": structure.stocks}, **pairs("", "_by_stock", "ssb", "recruitment")
        ),
        "fleets": long_table(years | {"fleet": fleets}, **pairs("", "_by_fleet", "f")),
        "numbers": long_table(
            years | {"stock": groups, "region": data.regions, "age": ages},
            **pairs("", "", "numbers"),
        ),
        "selectivity": long_table(
            years | {"series": structure.labels, "age": ages},
            selectivity=fit.state.drivers.selectivity[: len(data.years)],
        ),
        "projection": long_table(future, **pairs("projected_", "", "f", "ssb", "catch")),
        "advice": long_table(
            future | {"fleet": fleets}, **pairs("projected_", "_by_fleet", "catch")
        ),
    }
    points = fit.reference_points(keys.reference)
    if points.f_by_region is not None:
        by_region = pairs("", "_reference_by_region", "f", "ssb", "catch")
        tables["regional_reference_points"] = long_table({"region": data.regions}, **by_region)
    summary |= {
        "ssb_log_se": derived.log_errors["ssb"],
        "reference_points": {"name": points.name, "averaged_years": points.averaged_years}
        | {
            name: float(value)
            for name, value in pairs("", "_reference", "f", "ssb", "catch").items()
        },
        "projection": tables["projection"].to_dict("list")
        | {
            "catch_by_fleet": dict(
                zip(fleets, derived.values["projected_catch_by_fleet"].T, strict=True)
            )
        },
    }


def _add_residuals(analysis: Analysis, keys: ModelFile) -> None:
    fit = analysis.estimate
    checks = keys.diagnostics
    tables = analysis.tables
    notes = analysis.summary["notes"]
    small = analysis.summary["random_effects"] <= residuals.MOST_STATES
    if checks.one_step_ahead and not small:
        notes.append(
            f"One-step-ahead residuals are left out above {residuals.MOST_STATES} random effects."
        )
    tables["residuals"] = residuals.residual_table(
        fit, checks.one_step_ahead and small, checks.seed
    )


def _refit(analysis: Analysis, keys: ModelFile) -> None:
    fit = analysis.estimate
    checks = keys.diagnostics
    tables = analysis.tables
    notes = analysis.summary["notes"]
    if checks.retrospective_peels:
        tables["retrospective"] = refits.retrospective(fit, checks.retrospective_peels)
        analysis.summary["mohns_rho"] = mohns_rho(tables["retrospective"])
    if checks.jitter:
        tables["jitter"] = refits.jitter(fit, checks.jitter, checks.seed)
        if (best := tables["jitter"]["nll_change"].min()) < -0.01:
            notes.append(
                f"A jittered start found an nll lower by {-best:.3g}: this fit is a local optimum."
            )
    if checks.self_tests:
        tables["self_test"] = refits.self_test(fit, checks.self_tests, checks.seed)
