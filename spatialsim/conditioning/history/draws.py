"""One history from a stored posterior, with the levels that go on from it.

A history is too short for its fields to average one in it, so its own mean is the lasting level
only up to chance. Each draw finds that chance from new fields of the same kind: its levels are
those at which such fields would have given the same history.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from spatialsim.arrays import Array
from spatialsim.conditioning.history.dynamics import Parameters, weighed
from spatialsim.conditioning.history.stored import FIELDS, KINDS, StoredHistory
from spatialsim.conditioning.spacetime.prior import correlation, natural
from spatialsim.streams import autoregress

TRIED_LOG_LEVELS = np.array([-2.0, -0.8, -0.3, 0, 0.3, 0.8, 2.0])  # of M, about the draw's own


class FieldValues(NamedTuple):
    log_sd: float
    range_m: float
    persistence: float


class Draw(NamedTuple):
    """One history, by patch. numbers: [year + 1, patch, size], per m² on each 1 January.
    spawning_numbers: [year, patch, size], in all. mean_recruits: [patch], per m² and year in the
    long run at the history's spawners. mortality, growth [patch], efficiency [survey] and
    size_errors [survey, group]: the lasting multipliers of the scenario's values."""

    parameters: Parameters
    numbers: Array
    spawning_numbers: Array
    mean_recruits: Array
    mortality: float
    growth: Array
    efficiency: Array
    size_errors: Array
    fields: dict[str, FieldValues]


def _knots(stored: StoredHistory) -> Array:
    places = np.bincount(stored.patch)
    return np.column_stack(
        [np.bincount(stored.patch, coordinate) / places for coordinate in stored.centres.T]
    )


def field_years(
    stored: StoredHistory,
    field: FieldValues,
    random: np.random.Generator,
    state: Array | None = None,
) -> Iterator[Array]:
    """The log of a multiplier with a mean of one [patch], year after year. It goes on from any
    `state`, which is in standard deviations."""
    root = np.linalg.cholesky(correlation(_knots(stored), field.range_m))
    while True:
        state = autoregress(state, root @ random.standard_normal(len(root)), field.persistence)
        yield field.log_sd * state - field.log_sd**2 / 2


def _new_history(stored: StoredHistory, field: FieldValues, random: np.random.Generator) -> Array:
    """[patch, year]"""
    years = field_years(stored, field, random)
    return np.column_stack([next(years) for _ in stored.years])


def _matching_log_level(
    stored: StoredHistory, parameters: Array, biomass: Array, new: Array
) -> float:
    """The log of the multiplier of M at which a `new` field leaves the same mean `biomass` [patch,
    year]. The plain average of the fitted field would not, where deaths follow the animals."""
    dynamics = stored.dynamics.in_precision(np.float32)
    logs = dynamics.split(parameters[:, 0]).mortality
    levels = np.average(logs - new, weights=biomass) + TRIED_LOG_LEVELS
    trials = np.repeat(parameters, len(levels), axis=1).astype(np.float32)
    dynamics.split(trials).mortality[:] = new[:, None] + levels[:, None]
    left = [
        dynamics.area @ weighed(year.numbers[-1], dynamics.weight) for year in dynamics.run(trials)
    ]
    excess = np.log(np.sum(left, axis=0) / biomass.sum())
    if not (np.diff(excess) < 0).all():  # under strong crowding, more deaths can leave more
        return float(np.median(levels))
    balance = np.clip(0, excess[-1], excess[0])
    return float(PchipInterpolator(excess[::-1], levels[::-1])(balance))


def _lasting_mortality(
    stored: StoredHistory,
    parameters: Array,
    numbers: Array,
    field: FieldValues,
    random: np.random.Generator,
) -> float:
    """The multiplier of M, weighed against its prior by how much chance can explain."""
    if not (prior_sd := stored.mortality_log_sd):
        return 1.0
    dynamics, new = stored.dynamics, _new_history(stored, field, random)
    biomass = (dynamics.area * (numbers[1:] @ dynamics.weight)).T
    level = _matching_log_level(stored, parameters, biomass, new)
    shares, years = biomass / biomass.sum(), np.arange(len(stored.years))
    in_time = field.persistence ** np.abs(np.subtract.outer(years, years))
    alike = (shares * (correlation(_knots(stored), field.range_m) @ shares @ in_time)).sum()
    # A level that is further out than its prior allows shows that prior to be too narrow.
    prior_sd = max(prior_sd, abs(level) / 2)
    weight = prior_sd**2 / (prior_sd**2 + field.log_sd**2 * alike)
    return float(np.exp(weight * level + (1 - weight) * prior_sd * random.standard_normal()))


def _fields(stored: StoredHistory, random: np.random.Generator) -> dict[str, FieldValues]:
    noise = random.standard_normal(len(stored.field_mean))
    logs = stored.field_mean + np.linalg.cholesky(stored.field_covariance) @ noise
    by_field = np.minimum(logs, stored.field_most).reshape(len(FIELDS), -1)
    return {
        name: FieldValues(
            *(float(natural(*pair)) for pair in zip(KINDS, field_values, strict=True))
        )
        for name, field_values in zip(FIELDS, by_field, strict=True)
    }


def draw_history(
    stored: StoredHistory,
    random: np.random.Generator,
    spawning_step: int,
    later_mortality: FieldValues | None = None,
) -> Draw:
    """later_mortality: the field of the years to come, if it is not the fitted one.

    Any mixture of the stored deviations whose weights have length one is a posterior draw, so they
    never run out.
    """
    dynamics = stored.dynamics
    weights = random.standard_normal(len(stored.deviations))
    weights = (weights / np.linalg.norm(weights)).astype(stored.deviations.dtype)
    values = stored.centre + np.tensordot(weights, stored.deviations, 1)
    values += np.tensordot((weights @ stored.scores) ** 2, stored.bends, 1)
    ends = -1 - len(stored.surveys), -len(stored.surveys)
    rates, log_habitat, log_efficiency = np.split(values, ends, axis=1)
    parameters = dynamics.taking(rates[:, None], stored.totals, stored.members)
    years, logs = list(dynamics.run(parameters)), dynamics.split(parameters[:, 0])
    numbers = np.array([years[0].numbers[0], *(year.numbers[-1] for year in years)])[:, :, 0]

    fields = _fields(stored, random)
    habitat = np.exp(log_habitat[:, 0] - log_habitat.max())
    by_chance = habitat * np.exp(_new_history(stored, fields["recruitment"], random)).mean(axis=1)
    settled = dynamics.area @ np.exp(logs.recruits).mean(axis=1)
    later_mortality = later_mortality or fields["mortality"]
    return Draw(
        parameters=logs,
        numbers=numbers,
        spawning_numbers=np.array(
            [dynamics.area[:, None] * year.numbers[spawning_step][:, 0] for year in years]
        ),
        mean_recruits=habitat * settled / (dynamics.area @ by_chance),
        mortality=_lasting_mortality(stored, parameters, numbers, later_mortality, random),
        growth=np.exp(logs.growth[:, 0]),
        efficiency=np.exp(log_efficiency[0]),
        size_errors=np.exp(logs.size_errors[0]).reshape(len(stored.surveys), -1),
        fields=fields,
    )
