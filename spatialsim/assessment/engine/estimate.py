"""What the estimates of all the engine's models share: their parameters and standard errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.engine.densities import composition_residuals
from spatialsim.assessment.engine.series import labelled
from spatialsim.assessment.engine.solution import Solution
from spatialsim.compiled.compiler import jax
from spatialsim.compiled.stored import Kernel
from spatialsim.contracts.estimates import Estimate


@dataclass(eq=False, kw_only=True)
class SolvedEstimate(Estimate):
    solution: Solution

    def last_year_at(self, vector: Array, states: Array) -> dict[str, float]:
        """SSB, F and any recruitment, had these been the parameters and the states."""
        raise NotImplementedError

    def parameters(self) -> dict[str, float]:
        table = self.solution.objective.parameters
        vector = self.solution.vector
        return {
            table.names[n]: float(table.scales[n].natural(vector[n]))
            for n in np.flatnonzero(~table.fixed).tolist()
        }

    def log_errors(self) -> dict[str, float]:
        """Return the standard errors of the last year's log values, or NaN if the Hessian is not
        positive definite. The verdict stays as it was."""
        solution = replace(self.solution).judge(hessian=True, precise=True)
        names = list(self.last_year_at(solution.vector, solution.point.states))
        if solution.covariance is None:
            return dict.fromkeys(names, np.nan)

        def logs(vector: Array, states: Array) -> Array:
            values = list(self.last_year_at(vector, states).values())
            return np.asarray(np.log(np.maximum(values, 1e-300)))

        errors = solution.standard_errors_by_differences(logs, nudge=1e-6)
        return dict(zip(names, errors.tolist(), strict=True))

    def residuals(self) -> pd.DataFrame:
        """Standardised residuals, for a model whose `parts` give the predicted totals, and perhaps
        the sizes."""
        assert self.data
        objective = self.solution.objective
        years = self.data.years
        model = objective.chain
        inputs = jax.tree.map(np.asarray, objective.inputs)
        where = self.solution.vector, self.solution.point.states, inputs
        terms = jax.tree.map(np.asarray, Kernel("parts", model.parts, model)(*where))  # type: ignore[attr-defined]
        seen = inputs.observed
        labels = np.array(list(labelled(self.data)))
        with np.errstate(all="ignore"):
            scores = (seen["log_total"] - np.log(terms["predicted"])) / seen["total_log_sd"]
        parts = [(scores[..., None], seen["has_total"][..., None] > 0)]
        if "at_size" in terms:
            table = objective.parameters
            pearson = composition_residuals(
                family=model.family,  # type: ignore[attr-defined]
                predicted=terms["at_size"],
                observed=seen["proportions"],
                used=seen["used"],
                size=seen["sample_size"],
                dispersion=np.exp(self.solution.vector[table.block("dispersion")]),
            )
            parts.append((pearson, seen["used"] > 0))
        tables = []
        for number, (values, is_fitted) in enumerate(parts):
            year, series, _ = np.nonzero(is_fitted)
            columns = {"series": labels[series], "year": years[year], "pearson": values[is_fitted]}
            tables.append(pd.DataFrame(columns | {"is_total": number == 0}))
        return pd.concat(tables, ignore_index=True)
