"""Fitting a whole history: first on a few knots, where rounds are quick, and then on all."""

from typing import NamedTuple

import numpy as np

from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import first_guess
from spatialsim.conditioning.spacetime.fitting import Effort, Progress, fit_fields
from spatialsim.conditioning.spacetime.state import Fit

COARSE_KNOTS, FEW_KNOTS = 36, 100  # up to the second, one stage is enough
WHOLE = Effort(learning_rounds=24, settled_change=0.01, most_rounds=40)
COARSE = WHOLE._replace(learning_rounds=10, most_rounds=11, pairs=4)
AFTER_COARSE = WHOLE._replace(learning_rounds=6, settled_change=0.02, pairs=5)
CLOUD_PATCH_YEARS, CLOUD_TOWS, MOST_PAIRS = (
    10_000,
    30_000,
    16,
)  # a small problem can afford more draws


class Stages(NamedTuple):
    """`coarse` is the fit that the checks are made on, and may be the `final` one."""

    coarse: Fit
    final: Fit


def effort_for(model: HistoryModel, effort: Effort) -> Effort:
    affordable = CLOUD_PATCH_YEARS // (len(model.patches) * model.dynamics.years)
    affordable = min(affordable, CLOUD_TOWS // len(model.tows))
    return effort._replace(pairs=int(np.clip(affordable, effort.pairs, MOST_PAIRS)))


def fit_history(
    history: History, knots: int, progress: Progress = lambda _: None, noise: int = 1
) -> Stages:
    """`noise` is as in `Effort`."""

    def fit(model: HistoryModel, effort: Effort, earlier: Fit | None) -> Fit:
        progress(f"fitting {len(model.tows):,} tows on {len(model.patches):,} knots")
        return fit_fields(
            first_guess(model, earlier),
            effort_for(model, effort._replace(noise=noise)),
            is_cold=earlier is None,
            progress=progress,
        )

    model, coarse = HistoryModel(history, knots), None
    if len(model.patches) > FEW_KNOTS:
        coarse = fit(HistoryModel(history, COARSE_KNOTS), COARSE, earlier=None)
    final = fit(model, AFTER_COARSE if coarse else WHOLE, earlier=coarse)
    return Stages(coarse or final, final)
