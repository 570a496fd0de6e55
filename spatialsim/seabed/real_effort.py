"""A fleet's efficiency, set so that its simulated tows catch what its real tows did."""

from typing import TypeVar

import numpy as np

from spatialsim.conditioning.history.stored import StoredIndex
from spatialsim.seabed.model import SeabedModel
from spatialsim.seabed.sampling.real_series import places_of
from spatialsim.seabed.setting import SeabedSetting
from spatialsim.streams import Streams
from spatialsim_kernels import Backend

Setting = TypeVar("Setting", bound=SeabedSetting)
LAST_YEARS = 5  # of a series, over which the two catch rates are matched


def _real_over_simulated(model: SeabedModel, n: int, fleet: int, index: StoredIndex) -> float:
    """The real kg a tow over the simulated, or one if they have no year in common."""
    ground = model.design.ground
    places = np.array([places_of(ground, area) for area in index.areas.tolist()])
    years = [record.fleets[fleet] for record in model.records]
    tows = places @ np.transpose([year.tows for year in years])
    kg = places @ np.transpose([year.logged_kg[n] for year in years])
    is_known = (index.value > 0) & (kg > 0)
    is_known[:, np.flatnonzero(is_known.any(axis=0))[:-LAST_YEARS]] = False
    real_tows = (kg[is_known] / index.value[is_known]).sum()
    return float(tows[is_known].sum() / real_tows) if real_tows else 1.0


def at_real_effort(design: Setting, streams: Streams, backend: Backend) -> Setting:
    """A replicate's design, with its fleets' efficiency set by their real effort. What targeting
    adds to a catch rate has no closed form, so the real years are first fished on trial."""
    series = [(n, index) for n in design.pasts for index in design.per_tow_series(n)]
    if not series:
        return design
    trial = SeabedModel(design, streams, backend)
    trial.observe_only_totals()
    for _ in range(design.years.history):
        trial.advance()
    fleets = list(design.fleets)
    for n, index in series:
        number = [fleet.name for fleet in fleets].index(index.gear)
        factor = _real_over_simulated(trial, n, number, index)
        efficiency = min(factor * design.fleets[number].efficiency[n], 1)
        fleets[number] = fleets[number].with_efficiency(n, efficiency)
    return design.with_fleets(fleets)
