"""Fitting a whole history: first on a few knots, where rounds are quick, and then on all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.dynamics import PatchRates
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.spacetime.fitting import Progress, SearchLimits, fit_fields
from spatialsim.conditioning.spacetime.prior import Values
from spatialsim.conditioning.spacetime.state import SpacetimeFit

COARSE_KNOTS = 30
FEW_KNOTS = 60  # up to here, one stage is enough
WHOLE = SearchLimits(
    learning_rounds=30, settled_change=0.01, fewest_rounds=8, most_rounds=40, pairs=15
)
ROUGH = SearchLimits(learning_rounds=3, settled_change=0.05, most_rounds=3)
ROUGH_CURVES = 3
LEAST_RECRUITS = 0.01  # of the unfished
AFTER_COARSE = WHOLE._replace(settled_change=0.02, fewest_rounds=5, pairs=13)


class Stages(NamedTuple):
    """`coarse` is the fit that the checks are made on, and may be the `final` one."""

    coarse: SpacetimeFit
    final: SpacetimeFit


def first_guess(model: HistoryModel, earlier: SpacetimeFit | None = None) -> SpacetimeFit:
    """A start for the fit, from nothing, or from an earlier fit; with about the effort that takes
    the landings."""
    fit = earlier.carried_to(model) if earlier else SpacetimeFit.cold(model)
    joint = fit.joint()
    layout = model.layout
    parameters = model.by_year(joint.parameters(joint.prior.unknowns(fit.values)[None]))
    numbers = layout.last_lead_year(PatchRates.of(parameters)).numbers[-1]
    rates = PatchRates.of(parameters[:, :, layout.lead :])
    change = layout.dynamics.taking(numbers, rates, layout.landings).effort - rates.effort
    members = layout.landings.members
    by_area = ratio(change[:, 0].T @ members.T, members.sum(axis=1), 0)
    if earlier:  # what it found stands, for its centre need not yield the landings
        assert isinstance(earlier.model, HistoryModel)
        by_area[np.isin(model.history.years, earlier.model.history.years)] = 0
    return replace(fit, values=fit.values | {"effort": fit.values["effort"] + by_area})


def _relative_recruits(fit: SpacetimeFit) -> Array:
    """The relative recruits [year]: what the stock-recruit curve gives, from the spawners at the
    centre of a fit that starts unfished. Patches stand alone in a fit, so the curve enters between
    fits."""
    model = fit.model
    joint = fit.joint()
    assert isinstance(model, HistoryModel) and model.history.stock_recruit
    layout = model.layout
    biology = model.history.biology
    step = model.history.spawning_step

    def spawners(values: Values) -> Array:
        parameters = model.by_year(joint.parameters(joint.prior.unknowns(values)[None]))
        numbers = layout.last_lead_year(PatchRates.of(parameters)).numbers[-1]
        years = layout.dynamics.run(numbers, PatchRates.of(parameters[:, :, layout.lead :]))
        kg = np.array([year.numbers[step][:, 0] for year in years]) @ (
            biology.maturity * biology.weight
        )
        return np.asarray(kg @ layout.patches.area)

    usual = {name: 0 * fit.values[name] for name in ("recruitment", "first adults")}
    depletion = spawners(fit.values) / spawners(fit.values | usual)[0]
    return np.maximum(model.history.stock_recruit(depletion), LEAST_RECRUITS)


def has_two_stages(history: History, knots: int) -> bool:
    return bool(history.surveys) and min(knots, len(history.ground.area)) > FEW_KNOTS


def coarse_knots(history: History, knots: int) -> int:
    """The knots of the first stage."""
    if not history.surveys:
        return 1
    return COARSE_KNOTS if has_two_stages(history, knots) else knots


def _fit(
    history: History,
    knots: int,
    effort: SearchLimits,
    earlier: SpacetimeFit | None,
    progress: Progress,
) -> SpacetimeFit:
    model = HistoryModel(history, knots)
    size = f"{len(model.tows):,} tows on {len(model.patches):,} knots, " if history.surveys else ""
    return fit_fields(
        first_guess(model, earlier),
        effort,
        is_cold=earlier is None,
        progress=lambda step: progress(size + step),
    )


def first_stage(history: History, knots: int, progress: Progress, noise: int = 1) -> SpacetimeFit:
    """`noise` is as in `SearchLimits`."""
    has_a_curve = history.stock_recruit and not history.surveys
    efforts = [*[ROUGH] * (1 + ROUGH_CURVES), WHOLE] if has_a_curve else [WHOLE]
    first, *later = (effort._replace(noise=noise) for effort in efforts)
    knots = coarse_knots(history, knots)
    fit = _fit(history, knots, first, earlier=None, progress=progress)
    for effort in later:
        history = replace(history, relative_recruits=_relative_recruits(fit))
        fit = _fit(history, knots, effort, earlier=fit, progress=progress)
    return fit


def last_stage(
    history: History, knots: int, coarse: SpacetimeFit, progress: Progress, noise: int = 1
) -> SpacetimeFit:
    """The first stage's fit itself, if that is the only one."""
    if not has_two_stages(history, knots):
        return coarse
    effort = AFTER_COARSE._replace(noise=noise)
    return _fit(history, knots, effort, earlier=coarse, progress=progress)


def fit_history(history: History, knots: int, noise: int = 1) -> Stages:
    """Both stages, in silence."""
    coarse = first_stage(history, knots, lambda _: None, noise)
    return Stages(coarse, final=last_stage(history, knots, coarse, lambda _: None, noise))
