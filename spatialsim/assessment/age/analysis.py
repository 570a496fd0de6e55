"""A fit with its standard errors, reference points, projection and diagnostics, as tables."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.age import refits, residuals
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.model_file import ModelFile
from spatialsim.assessment.age.uncertainty import Derived


@dataclass
class Analysis:
    """`summary` goes into fit.json, and each of the `tables` into a file."""

    estimate: AgeEstimate
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def _long(axes: dict[str, Any], **columns: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([list(labels) for labels in axes.values()], names=list(axes))
    return pd.DataFrame(
        {name: np.ravel(values) for name, values in columns.items()}, index
    ).reset_index()


def _parameters(fit: AgeEstimate) -> pd.DataFrame:
    solution, table = fit.solution, fit.solution.objective.parameters
    errors = np.full(len(table.names), np.nan)
    if solution.covariance is not None:
        errors = solution.objective.mapping @ np.sqrt(solution.covariance.diagonal())
    rows = [
        (
            name,
            float(scale.natural(value)),
            scale.name,
            value,
            error or np.nan,
            "at a bound" if name in solution.at_bound else state,
        )
        for name, scale, value, error, state in zip(
            table.names,
            table.scales,
            solution.vector,
            errors,
            np.where(
                table.fixed,
                "fixed",
                np.where(table.leader == np.arange(len(errors)), "estimated", "shared"),
            ),
            strict=True,
        )
        if name and not name.startswith("state.")
    ]
    return pd.DataFrame(
        rows, columns=["name", "value", "scale", "estimate", "standard_error", "status"]
    )


def analyse(problem: Problem, keys: ModelFile) -> Analysis:
    started = time.perf_counter()
    fit = problem.solve(hessian=False)
    seconds, checks = time.perf_counter() - started, keys.diagnostics
    if fit.converged and (checks.standard_errors or keys.model.convergence == "strict"):
        fit.solution.judge(hessian=True, precise=True)
        fit.converged, fit.reason = fit.solution.converged, fit.solution.reason
    solution, data = fit.solution, fit.structure.data
    summary = {
        "nll": solution.point.nll,
        "converged": fit.converged,
        "reason": fit.reason,
        "max_gradient": solution.max_gradient,
        "seconds": seconds,
        "years": data.years,
        "ssb": fit.ssb,
        "f": fit.f,
        "recruitment": fit.recruitment,
        "aic": solution.aic,
        "fixed_effects": len(solution.point.free),
        "random_effects": int(solution.objective.active.sum()),
        "at_bound": solution.at_bound,
        "notes": list(fit.notes),
    }
    analysis = Analysis(fit, summary, {"parameters": _parameters(fit)})
    if np.isfinite(solution.point.nll):
        with np.errstate(all="ignore"):  # the numbers of a failed fit are shown as they are
            _describe(analysis, keys)
    if fit.converged:
        _diagnose(analysis, keys)
    return analysis


def _describe(analysis: Analysis, keys: ModelFile) -> None:
    fit, summary, tables = analysis.estimate, analysis.summary, analysis.tables
    structure, data, derived = (
        fit.structure,
        fit.structure.data,
        Derived(fit, keys.reference, keys.projection),
    )

    def pairs(prefix: str, suffix: str, *names: str) -> dict[str, Array]:
        found = {name: derived.values[prefix + name + suffix] for name in names}
        return found | {
            f"{name}_log_se": derived.log_errors[prefix + name + suffix] for name in names
        }

    years, fleets, ages = (
        {"year": data.years},
        [fleet.name for fleet in data.fleets],
        range(1, data.age_count + 1),
    )
    future = {"year": data.years[-1] + 1 + np.arange(keys.projection.years)}
    groups = structure.stocks if fit.form.geography.groups > 1 else ["all"]
    tables |= {
        "series": _long(years, **pairs("", "", "ssb", "f", "mean_f", "recruitment")),
        "stocks": _long(
            years | {"stock": structure.stocks}, **pairs("", "_by_stock", "ssb", "recruitment")
        ),
        "fleets": _long(years | {"fleet": fleets}, **pairs("", "_by_fleet", "f")),
        "numbers": _long(
            years | {"stock": groups, "region": data.regions, "age": ages},
            **pairs("", "", "numbers"),
        ),
        "selectivity": _long(
            years | {"series": structure.labels, "age": ages},
            selectivity=fit.state.drivers.selectivity[: len(data.years)],
        ),
        "projection": _long(future, **pairs("projected_", "", "f", "ssb", "catch")),
        "advice": _long(future | {"fleet": fleets}, **pairs("projected_", "_by_fleet", "catch")),
    }
    points = fit.reference_points(keys.reference)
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


def _diagnose(analysis: Analysis, keys: ModelFile) -> None:
    fit, checks, tables, notes = (
        analysis.estimate,
        keys.diagnostics,
        analysis.tables,
        analysis.summary["notes"],
    )
    small = analysis.summary["random_effects"] <= residuals.MOST_STATES
    if checks.one_step_ahead and not small:
        notes.append(
            f"One-step-ahead residuals are left out above {residuals.MOST_STATES} random effects."
        )
    tables["residuals"] = residuals.residual_table(
        fit, checks.one_step_ahead and small, checks.seed
    )
    if checks.retrospective_peels:
        tables["retrospective"] = refits.retrospective(fit, checks.retrospective_peels)
        analysis.summary["mohns_rho"] = refits.mohns_rho(tables["retrospective"])
    if checks.jitter:
        tables["jitter"] = refits.jitter(fit, checks.jitter, checks.seed)
        if (best := tables["jitter"]["nll_change"].min()) < -0.01:
            notes.append(
                f"A jittered start found an nll lower by {-best:.3g}: this fit is a local optimum."
            )
    if checks.self_tests:
        tables["self_test"] = refits.self_test(fit, checks.self_tests, checks.seed)
