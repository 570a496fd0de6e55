"""One history from a stored posterior, with the levels that go on from it.

A history is too short for its fields to average one in it, so its own mean is the lasting level
only up to chance. Each draw has its own share of that chance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from spatialsim.arrays import Array
from spatialsim.biology.sized.rates import juvenile_mortality
from spatialsim.conditioning.history.dynamics import PatchRates, weighed
from spatialsim.conditioning.history.sample import DrawnHistory
from spatialsim.conditioning.history.stored import FIELDS, KINDS, StoredHistory
from spatialsim.conditioning.spacetime.patches import correlation
from spatialsim.conditioning.spacetime.prior import natural
from spatialsim.streams import Streams, autoregress, mean_one_lognormal

TRIED_LOG_LEVELS = np.array([-2.0, -0.8, -0.3, 0, 0.3, 0.8, 2.0])  # of M, about the draw's own
LAST_ERA_YEARS = 10  # whose growth goes on
LEAST_MULTIPLIER = 0.2  # of M, on average, for the deaths that a fit adds may be negative


class FieldValues(NamedTuple):
    log_sd: float
    range_m: float
    persistence: float


class HistoryDraw(NamedTuple):
    """One history, by patch.

    numbers: [year + 1, patch, size], per m² on each 1 January.
    spawning_numbers: [year, patch, size], in all.
    mean_recruits: [patch], per m² and year in the long run, at the typical years' spawners.
    mortality, juvenile_mortality [size], growth [patch] and asymptote: the lasting multipliers of
        the scenario's values.
    last_deaths: [patch], the mortality field in the last year, in standard deviations.
    """

    history: DrawnHistory
    numbers: Array
    spawning_numbers: Array
    mean_recruits: Array
    mortality: float
    juvenile_mortality: Array
    growth: Array
    asymptote: float
    fields: dict[str, FieldValues]
    last_deaths: Array

    @property
    def rates(self) -> PatchRates:
        """The rates [patch, year]."""
        return PatchRates(*(rate[:, 0] for rate in self.history.rates))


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


def _between_years(stored: StoredHistory, field: FieldValues) -> Array:
    """The field's correlation: [year, year]."""
    return np.asarray(field.persistence ** np.abs(np.subtract.outer(stored.years, stored.years)))


def _matching_log_level(
    stored: StoredHistory, history: DrawnHistory, biomass: Array, new: Array
) -> float:
    """The log of the multiplier of M at which a `new` field leaves the same mean `biomass` [patch,
    year]. The plain average of the fitted field would not, where deaths follow the animals."""
    dynamics = stored.dynamics
    fitted = np.average(history.rates.mortality_multiplier[:, 0], weights=biomass)
    levels = np.log(max(fitted, LEAST_MULTIPLIER) / np.average(np.exp(new), weights=biomass))
    levels = levels + TRIED_LOG_LEVELS
    trials = history.rates._replace(
        mortality=new[:, None] + levels[:, None], extra_deaths=np.zeros(history.rates.effort.shape)
    )
    first_numbers = np.repeat(history.first_numbers, len(levels), axis=1)
    left = [
        dynamics.area @ weighed(year.numbers[-1], dynamics.weight)
        for year in dynamics.run(first_numbers, PatchRates(*np.broadcast_arrays(*trials)))
    ]
    excess = np.log(np.sum(left, axis=0) / biomass.sum())
    if not (np.diff(excess) < 0).all():  # under strong crowding, more deaths can leave more
        return float(np.median(levels))
    balance = np.clip(0, excess[-1], excess[0])
    return float(PchipInterpolator(excess[::-1], levels[::-1])(balance))


def _lasting_mortality(
    stored: StoredHistory,
    history: DrawnHistory,
    numbers: Array,
    field: FieldValues,
    random: np.random.Generator,
) -> float:
    """The multiplier of M at which a new field would have given the same history, weighed against
    its prior by how much chance can explain."""
    if not (prior_sd := stored.mortality_log_sd):
        return 1.0
    dynamics = stored.dynamics
    years = field_years(stored, field, random)
    new = np.column_stack([next(years) for _ in stored.years])
    biomass = (dynamics.area * (numbers[1:] @ dynamics.weight)).T
    level = _matching_log_level(stored, history, biomass, new)
    shares = biomass / biomass.sum()
    in_space = correlation(_knots(stored), field.range_m)
    alike = (shares * (in_space @ shares @ _between_years(stored, field))).sum()
    # A level that is further out than its prior allows shows that prior to be too narrow.
    prior_sd = max(prior_sd, abs(level) / 2)
    weight = prior_sd**2 / (prior_sd**2 + field.log_sd**2 * alike)
    return float(np.exp(weight * level + (1 - weight) * prior_sd * random.standard_normal()))


def _mean_recruits(
    stored: StoredHistory,
    history: DrawnHistory,
    field: FieldValues,
    is_typical: Array,
    random: np.random.Generator,
) -> Array:
    """The mean recruits per m² [patch]. Each region has its mean of the typical years, spread as
    the habitat is. They share one more factor, whose mean is one, for how far so few years may be
    from the long run."""
    area = stored.dynamics.area
    region = stored.region[np.unique(stored.patch, return_index=True)[1]]
    habitat = np.exp(history.log_habitat - history.log_habitat.max())
    settled = np.exp(history.rates.recruits[:, 0, is_typical]).mean(axis=1)
    in_region = np.bincount(region, area * settled)[region]
    recruits = habitat * in_region / np.bincount(region, area * habitat)[region]

    shares = area * recruits / (area @ recruits)
    in_space = field.log_sd**2 * correlation(_knots(stored), field.range_m)
    in_time = _between_years(stored, field)[np.ix_(is_typical, is_typical)]
    values, counts = np.unique(in_time, return_counts=True)
    covariances = [shares @ np.expm1(value * in_space) @ shares for value in values]
    log_sd = np.sqrt(np.log1p(max(np.average(covariances, weights=counts), 0)))
    return np.asarray(recruits * mean_one_lognormal(random.standard_normal(1), log_sd))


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
    streams: Streams,
    *,
    random: np.random.Generator,
    spawning_step: int,
    is_typical: Array,
    later_mortality: FieldValues | None = None,
) -> HistoryDraw:
    """Draws one history. is_typical: [year], those whose settling recruits the future's resemble.
    later_mortality: the field of the years to come, if it is not the fitted one."""
    dynamics = stored.dynamics
    history = stored.sample.pick(streams, random)
    years = list(dynamics.run(history.first_numbers, history.rates))
    numbers = np.array([history.first_numbers, *(year.numbers[-1] for year in years)])[:, :, 0]
    last = PatchRates(*(rate[:, 0, -1] for rate in history.rates))

    fields = _fields(stored, random)
    sd = fields["mortality"].log_sd
    has_added_deaths = history.rates.extra_deaths.any()
    if has_added_deaths:  # the simulator's field is the lognormal that has the same CV
        cv = sd / np.exp(last.mortality[0])
        fields["mortality"] = fields["mortality"]._replace(log_sd=float(np.sqrt(np.log1p(cv**2))))
    later_mortality = later_mortality or fields["mortality"]
    mortality = _lasting_mortality(stored, history, numbers, later_mortality, random)
    last_deaths = last.extra_deaths / sd
    if not has_added_deaths:
        last_deaths = (last.mortality - np.log(mortality)) / sd + sd / 2
    return HistoryDraw(
        history=history,
        numbers=numbers,
        spawning_numbers=np.array(
            [dynamics.area[:, None] * year.numbers[spawning_step][:, 0] for year in years]
        ),
        mean_recruits=_mean_recruits(stored, history, fields["recruitment"], is_typical, random),
        mortality=mortality,
        juvenile_mortality=juvenile_mortality(1.0, last.juveniles[:1], dynamics.juvenile)[0],
        growth=np.exp(history.rates.growth[:, 0, -LAST_ERA_YEARS:].mean(axis=1)),
        asymptote=float(np.exp(last.asymptote[0])),
        fields=fields,
        last_deaths=last_deaths,
    )
