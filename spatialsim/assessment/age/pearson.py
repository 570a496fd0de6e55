"""The age model's data beside its predictions, with their Pearson residuals."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import observations
from spatialsim.assessment.age.dynamics import AgeModelState
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.structure import Structure
from spatialsim.assessment.engine.densities import composition_residuals


def pearson_table(
    structure: Structure,
    form: AgeModelForm,
    state: AgeModelState,
    inputs: Inputs,
    one_step_ahead: Array | None = None,
) -> pd.DataFrame:
    """A row for each total (with no age) and each proportion that was fitted."""
    labels = np.array(structure.labels)
    at_age = observations.predicted_at_age(form, state)
    composed = observations.composed(form, at_age, inputs)
    amounts = observations.with_constant(form, composed) * inputs.used
    p = ratio(amounts, amounts.sum(axis=2, keepdims=True))
    by_series = [
        composition_residuals(
            family=family,
            predicted=amounts[:, n],
            observed=inputs.proportions[:, n],
            used=inputs.used[:, n],
            size=inputs.sample_size[:, n],
            dispersion=np.exp(state.values["dispersion"][n]),
        )
        for n, family in enumerate(form.families)
    ]
    pearson = np.stack(by_series, axis=1)

    def joined(totals: Array, by_age: Array) -> Array:
        return np.concatenate([totals[..., None], by_age], axis=2)

    fitted = joined(inputs.has_total, inputs.used) > 0
    year, series, age = np.nonzero(fitted)
    columns = {
        "observed": joined(np.exp(inputs.log_total), inputs.proportions),
        "predicted": joined((at_age * inputs.total_weight).sum(axis=2), p),
        "pearson": joined(observations.total_scores(form, at_age, inputs), pearson),
        "one_step_ahead": fitted * np.nan if one_step_ahead is None else one_step_ahead,
        "log_sd": joined(inputs.total_log_sd, np.nan * p),
    }
    where = {
        "series": labels[series],
        "year": structure.data.years[year],
        "age": pd.array(np.where(age, structure.data.ages[age - 1], np.nan), "Int64"),
    }
    return pd.DataFrame(where | {name: values[fitted] for name, values in columns.items()})
