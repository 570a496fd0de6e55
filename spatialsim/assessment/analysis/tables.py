"""What the analyses of all fitted models share: the verdict, the parameters, status and peels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.assessment.engine.solution import Solution
from spatialsim.contracts.estimates import Estimate


@dataclass
class Analysis:
    """`summary` goes into fit.json, and each of the `tables` into a file."""

    estimate: Any
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        """A warning is a note too, as readers of fit.json expect."""
        self.summary["notes"].append(text)
        self.summary["warnings"].append(text)


def long_table(axes: dict[str, Any], **columns: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([list(labels) for labels in axes.values()], names=list(axes))
    return pd.DataFrame(
        {name: np.ravel(values) for name, values in columns.items()}, index
    ).reset_index()


def _parameter_table(solution: Solution) -> pd.DataFrame:
    table = solution.objective.parameters
    errors = np.full(len(table.names), np.nan)
    if solution.covariance is not None:
        errors = solution.objective.mapping @ np.sqrt(solution.covariance.diagonal())
    status = np.where(table.leader == np.arange(len(errors)), "estimated", "shared")
    status = np.where(table.fixed, "fixed", status)
    pairs = zip(table.scales, solution.vector, strict=True)
    rows = pd.DataFrame(
        {
            "name": table.names,
            "value": [float(scale.natural(value)) for scale, value in pairs],
            "scale": [scale.name for scale in table.scales],
            "estimate": solution.vector,
            "standard_error": np.where(errors == 0, np.nan, errors),
            "status": np.where(np.isin(table.names, solution.at_bound), "at a bound", status),
        }
    )
    is_shown = (rows["name"] != "") & ~rows["name"].str.startswith("state.")
    return rows[is_shown].reset_index(drop=True)


def judged(
    fit: Estimate, solution: Solution, keys: ModelFile, seconds: float, notes: list[str]
) -> Analysis:
    """A fit with its verdict, which tests the Hessian if that is wanted, and its parameters."""
    if fit.converged and (keys.diagnostics.standard_errors or keys.model.convergence == "strict"):
        solution.judge(hessian=True, precise=True)
        fit.converged = solution.converged
        fit.reason = solution.reason
    assert fit.data and fit.ssb is not None
    summary = {
        "nll": solution.point.nll,
        "converged": fit.converged,
        "reason": fit.reason,
        "max_gradient": solution.max_gradient,
        "seconds": seconds,
        "method": keys.model.method,
        "years": fit.data.years,
        "ssb": fit.ssb,
        "f": fit.f,
        "recruitment": np.nan * fit.ssb if fit.recruitment is None else fit.recruitment,
        "aic": solution.aic,
        "fixed_effects": len(solution.point.free),
        "random_effects": int(solution.objective.active.sum()),
        "at_bound": solution.at_bound,
        "notes": list(notes),
        "warnings": [],
    }
    return Analysis(fit, summary, {"parameters": _parameter_table(solution)})


def add_status(analysis: Analysis) -> None:
    """Each year's SSB and F over the reference points'."""
    series = analysis.tables["series"]
    points = analysis.summary["reference_points"]
    status = {
        f"{name}_ratio": ratio(series[name].to_numpy(), points[name]) for name in ("ssb", "f")
    }
    analysis.tables["status"] = pd.DataFrame({"year": series["year"]} | status)
    analysis.summary["status"] = {name: float(values[-1]) for name, values in status.items()}


def likelihood_table(parts: dict[tuple[str, str], float], solution: Solution) -> pd.DataFrame:
    """Parts of the nll, by kind and name, with those that make them add up to it."""
    parts = parts | {("priors", ""): solution.objective.prior_nll(solution.point.free)}
    if solution.objective.has_states:
        parts["integrating out the random effects", ""] = solution.point.nll - sum(parts.values())
    rows = [(kind, name, float(nll)) for (kind, name), nll in parts.items() if nll]
    return pd.DataFrame(rows, columns=["part", "name", "nll"])
