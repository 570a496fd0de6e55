"""What a seabed's random deaths come to in the long run."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.sized.variation import RateVariation, effective_mortality
from spatialsim.scenario.seabed.model import DieOff, RandomField, Seabed
from spatialsim.seabed.ground.ground import MeshedGround

CENTRES = 200  # that are tried, for the mean reach of a die-off with a radius


def variation_of(field: RandomField | None, species: str) -> RateVariation:
    if field is None:
        return RateVariation(0.0)
    return RateVariation(
        log_sd=field.log_sd_of(species),
        time_correlation=field.time_correlation,
        each_step=field.redrawn == "each-step",
        logistic=field.transform == "logistic",
        range_m=1000 * field.range_km,
    )


class RandomDeaths(NamedTuple):
    """The random deaths for one species. die_offs: the yearly mortality that those at random add,
    and `die_off_log_sd` the spread that they give to a year's survival."""

    field: RateVariation = RateVariation(0.0)
    series: RateVariation = RateVariation(0.0)
    die_offs: float = 0.0
    die_off_log_sd: float = 0.0

    @classmethod
    def of(cls, seabed: Seabed, name: str, ground: MeshedGround) -> "RandomDeaths":
        deaths = cls()
        field = seabed.mortality_field
        series = seabed.mortality_series
        if field:
            variation = variation_of(field, name)._replace(size_correlation=field.size_correlation)
            deaths = deaths._replace(field=variation)
        if series:
            deaths = deaths._replace(series=RateVariation(series.log_sd, series.time_correlation))
        mortality = variance = 0.0
        for event in seabed.die_offs:
            if (chance := event.yearly_probability) and name in (event.species or [name]):
                killed = event.killed * _share_hit(event, ground)
                mortality -= np.log(1 - chance * killed + 1e-12)
                variance += chance * (1 - chance) * (killed / (1 - chance * killed + 1e-12)) ** 2
        return deaths._replace(die_offs=mortality, die_off_log_sd=np.sqrt(np.log1p(variance)))

    def mortality(self, mean: Array, growth: Array, settlement: Array) -> Array:
        """The steady M per year [size] that leaves as many animals as they do about this mean."""
        for variation in (self.field, self.series):
            mean = effective_mortality(mean, growth, settlement, variation)
        return np.asarray(mean + self.die_offs * (mean > 0))


def _share_hit(event: DieOff, ground: MeshedGround) -> float:
    """The share of the ground that a die-off hits, on average."""
    inside = ground.areas.union(event.areas or list(ground.regions))
    area = ground.triangle_area[inside]
    centres = ground.centres[inside]
    if not event.radius_km or not len(area):
        return float(area.sum() / ground.triangle_area.sum())
    tried = np.searchsorted(area.cumsum(), area.sum() * (np.arange(CENTRES) + 0.5) / CENTRES)
    hit = [area @ (np.hypot(*(centres - centres[n]).T) <= 1000 * event.radius_km) for n in tried]
    return float(np.mean(hit) / ground.triangle_area.sum())
