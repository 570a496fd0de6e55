"""Whether the default selectivity suits the data, tested against a free value for each age."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import observations
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.options import AgeOptions, Selectivity
from spatialsim.assessment.age.structure import BlockOfSelectivity

# A refit compiles a new model, so it is made only for a series that shows signs of a misfit.
MISFIT_SCORE = 4.0  # the mean gap at some age, over its standard error
MISFIT_SHARE = 0.15  # the same, over the mean proportion at that age
FEWEST_YEARS = 5


def _default_blocks(fit: AgeEstimate) -> dict[int, BlockOfSelectivity]:
    """By series: the block of each that has ages, and one curve of its own that nobody chose."""
    structure = fit.structure
    found = {}
    if "selectivity" in structure.options.model_fields_set:
        return {}
    for n, chosen in enumerate(structure.series_options):
        blocks = [block for block in structure.blocks if block.users[:, n].any()]
        is_alone = len(blocks) == 1 and blocks[0].users.any(axis=0).sum() == 1
        if chosen.selectivity is None and is_alone and fit.inputs.used[:, n].any():
            found[n] = blocks[0]
    return found


def _proportions(fit: AgeEstimate, n: int) -> tuple[Array, Array]:
    """A series' observed and fitted proportions [sampled year, age]."""
    at_age = observations.predicted_at_age(fit.form, fit.state)
    amounts = (observations.composed(fit.form, at_age, fit.inputs) * fit.inputs.used)[:, n]
    sampled = fit.inputs.used[:, n].any(axis=1)
    fitted = ratio(amounts, amounts.sum(axis=1, keepdims=True), 0)
    return fit.inputs.proportions[sampled, n], fitted[sampled]


def _misfits(observed: Array, fitted: Array) -> bool:
    if len(observed) < FEWEST_YEARS:
        return False
    gaps = observed - fitted
    mean_gap = np.abs(gaps.mean(axis=0))
    error = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
    is_large = mean_gap > MISFIT_SHARE * fitted.mean(axis=0)
    return bool((is_large & (mean_gap > MISFIT_SCORE * error)).any())


def freer_selectivity(fit: AgeEstimate) -> dict[int, int]:
    """The series whose curve is in doubt, each with the age that seems most fully selected.

    That age anchors a free form: without one, its level and the catchability are confounded.
    """
    anchors = {}
    data = fit.structure.data
    for n, block in _default_blocks(fit).items():
        observed, fitted = _proportions(fit, n)
        prefix = f"selectivity.{block.label}."
        is_on_a_bound = any(name.startswith(prefix) for name in fit.solution.at_bound)
        is_failed_survey = not fit.converged and n >= fit.form.fleets
        if is_on_a_bound or is_failed_survey or _misfits(observed, fitted):
            selectivity = fit.state.drivers.selectivity[: len(data.years), n].mean(axis=0)
            implied = selectivity * ratio(observed.sum(axis=0), fitted.sum(axis=0), 0)
            is_common = observed.mean(axis=0) > 0.05 * observed.mean(axis=0).max()
            best = np.where(is_common, np.nan_to_num(implied), -1).argmax()
            anchors[n] = int(data.ages[best])
    return anchors


def _group(fit: AgeEstimate, n: int) -> str:
    return "fleets" if n < fit.form.fleets else "surveys"


def freed(fit: AgeEstimate, anchors: dict[int, int]) -> AgeOptions:
    """The fit's options, with a value for each age in those series."""
    structure = fit.structure
    groups = {"fleets": dict(structure.options.fleets), "surveys": dict(structure.options.surveys)}
    for n, age in anchors.items():
        by_age = Selectivity(form="by-age", fixed_at_one=[age])
        chosen = structure.series_options[n].model_copy(update={"selectivity": by_age})
        groups[_group(fit, n)][structure.series[n].name] = chosen  # type: ignore[index]
    return structure.options.model_copy(update=groups)


def as_keys(fit: AgeEstimate, anchors: dict[int, int]) -> str:
    """Write the selectivities that `freed` gives as the keys of a model file."""
    return " and ".join(
        f'model.{_group(fit, n)}."{fit.structure.series[n].name}".selectivity = '
        f'{{ form = "by-age", fixed_at_one = [{age}] }}'
        for n, age in anchors.items()
    )
