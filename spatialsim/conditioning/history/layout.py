"""A history's ground as patches, and their dynamics."""

from collections import deque
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.dynamics import AreaLandings, Dynamics, PatchRates, PatchYear
from spatialsim.conditioning.spacetime.patches import lay_patches

# Animals are wholly juvenile up to the first share of their asymptotic length, and adult from the
# second. Maturity plays no part, so that it may be changed after the fit.
JUVENILE_SHARES = 0.5, 0.7
YEARS_TO_FULL_SIZE = 40
LEAD_LIFETIMES = 2.5  # the years before the history, in mean lifetimes
FEWEST_LEAD_YEARS = 8
MOST_LEAD_YEARS = 30
USUAL_YIELD = 0.3  # of what the unfished stock loses to natural deaths


def _unless_ones(factors: Array | None) -> Array:
    """Empty if they would change nothing, which saves the time of applying them."""
    return np.zeros(0) if factors is None or np.allclose(factors, 1, atol=0) else factors


def _growth_bands(history: History) -> Array:
    """For each band, the first that grows just as it does: [band]."""
    ground = history.ground
    in_areas = [
        np.bincount(ground.band, places, len(ground.growth)) > 0
        for places in history.growth_areas.values()
    ]
    labels = np.column_stack([ground.growth.reshape(len(ground.growth), -1), *in_areas])
    _, first, number = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[number.ravel()])


def _juvenile(history: History) -> Array:
    """The degree to which each size is: [size]."""
    biology = history.biology
    steps = YEARS_TO_FULL_SIZE * len(biology.recruit_steps)
    old = np.linalg.matrix_power(biology.growth, steps) @ biology.recruit_sizes
    shares = biology.lengths_mm / (old @ biology.lengths_mm)
    return np.asarray(np.interp(shares, JUVENILE_SHARES, [1, 0]))


class PatchLayout:
    """The patches on which a history is fitted, and the dynamics of the stock on them.

    places: those of the ground that it covers. `patches.of_place` is for them.
    patch_of_place: [place], for the whole ground, or −1.
    first_places, region: [patch].
    overruled: [area, year], marks landings from an area that was wholly closed, which are taken
        from all of it.
    unfished: [patch, size] on 1 January, for one recruit a year at the given rates.
    before: the dynamics of the years that lead up to the history, with its first year's gear.
    ahead: those of one more year, with the last year's gear and the lasting closures.
    """

    def __init__(self, history: History, knots: int) -> None:
        ground = history.ground
        biology = history.biology
        self.history = history
        places = self.places = np.flatnonzero(history.area_of_place >= 0)
        open_ahead = ground.is_open[-1] if ground.open_ahead is None else ground.open_ahead
        calendars = np.packbits(np.vstack([*ground.is_open, open_ahead]), axis=0)
        footprints = [cover for index in history.indices for cover in index.places]
        growth_band = _growth_bands(history)[ground.band]
        labels = np.column_stack(
            [growth_band, ground.band, ground.region, calendars.T, *footprints]
        )
        self.patches = lay_patches(
            centres=ground.centres[places],
            area=ground.area[places],
            depth=None if ground.depth is None else ground.depth[places],
            labels=labels[places],
            count=knots if history.surveys else 1,
        )
        first = self.first_places = places[self.patches.first_place]
        self.region = ground.region[first]
        self.patch_of_place = np.full(len(ground.area), -1)
        self.patch_of_place[places] = self.patches.of_place
        members = history.area_of_place[first] == np.arange(len(history.landings_kg))[:, None]
        self.landings = AreaLandings(history.landings_kg, members * 1.0)
        species = SizedSpecies.of(biology, ground.growth)
        bands = range(len(ground.growth))
        by_band = [settled_at_age(species.rates(band), oldest=1)[0] for band in bands]
        self.unfished = np.array(by_band)[ground.band[first]]
        self.recruits_guess = self._recruits_guess()

        relative_weight = None if ground.weight is None else ground.weight / biology.weight
        dynamics = Dynamics(
            band=ground.band[first],
            growth_band=growth_band[first],
            area=self.patches.area,
            species=replace(species, crowding=history.crowding),
            juvenile=_juvenile(history),
            weight=biology.weight,
            is_open=self._open_patches(ground.is_open[..., first]),
            landed=ground.landed,
            killed=ground.killed,
            # Targeting only shares a catch among patches, and would bend the prior on effort.
            power=ground.power if history.surveys or len(first) > len(members) else 0.0,
            typical_kg=1.0,
            growth_table=history.growth_table,
            relative_weight=_unless_ones(relative_weight),
            weight_factor=_unless_ones(ground.weight_factor),
            gear_log_odds=history.gear_log_odds,
        )
        typical_kg = self.recruits_guess * self.mean_unfished @ dynamics.exploitable_kg(0)
        self.dynamics = replace(dynamics, typical_kg=float(typical_kg) or 1.0)

        lifetime = 1 / max(np.average(biology.natural_mortality, weights=self.mean_unfished), 1e-3)
        lead = int(np.clip(np.ceil(LEAD_LIFETIMES * lifetime), FEWEST_LEAD_YEARS, MOST_LEAD_YEARS))
        was_fished = ground.is_open[0][:, first] & (history.priors.start != "unfished")
        self.before = replace(
            self.dynamics.in_years([0] * lead), is_open=np.array([was_fished] * lead)
        )
        usual = _unless_ones(ground.usual_weight_factor)
        self.ahead = replace(
            self.dynamics.in_years([-1]),
            is_open=open_ahead[None, :, first],
            weight_factor=np.atleast_2d(usual) if len(usual) else usual,
        )

    @property
    def lead(self) -> int:
        return self.before.years

    @property
    def mean_unfished(self) -> Array:
        """The mean unfished numbers [size], over the ground."""
        return np.asarray(np.average(self.unfished, axis=0, weights=self.patches.area))

    @property
    def with_lead(self) -> Dynamics:
        """The dynamics of the years before the history, and then of its own."""
        years = [0] * self.lead + list(range(self.dynamics.years))
        is_open = np.concatenate([self.before.is_open, self.dynamics.is_open])
        return replace(self.dynamics.in_years(years), is_open=is_open)

    def last_lead_year(self, rates: PatchRates) -> PatchYear:
        """The last year before the history, for rates [patch, draw, year] that begin with the
        lead."""
        numbers = np.exp(rates.recruits[..., :1]) * self.unfished[:, None]
        return deque(self.before.run(numbers, rates), maxlen=1).pop()

    def usual_kg_each(self, caught: Array) -> float:
        """The mean weight of an animal, as a gear [year, size] first took them from an unfished
        stock."""
        numbers = caught[0] * self.mean_unfished + 1e-300
        return float(numbers @ self.history.biology.weight / numbers.sum())

    def _recruits_guess(self) -> float:
        """The recruits per m² that would give the surveys' mean catch if unfished."""
        weight = self.history.biology.weight
        if not self.history.surveys:
            return self._recruits_for_the_landings()
        logs = []
        for survey in self.history.surveys:
            kg, _ = survey.catches.in_kg(weight, self.usual_kg_each(survey.caught))
            per_recruit = survey.caught.mean(axis=0) * self.mean_unfished @ weight
            logs.append(np.log(kg.sum() / survey.catches.area.sum() / per_recruit))
        return float(np.exp(np.mean(logs)))

    def _recruits_for_the_landings(self) -> float:
        """The recruits per m² that could yield the landings with ease."""
        history = self.history
        landed = history.ground.landed.sum(axis=1).mean(axis=0)
        kg = self.mean_unfished * history.biology.weight * landed / landed.max()
        mortality = np.average(history.biology.natural_mortality, weights=kg)
        yearly_kg = history.landings_kg.sum(axis=0)
        unfished_kg = max(yearly_kg.mean() / (USUAL_YIELD * mortality), 4 * yearly_kg.max())
        return float(unfished_kg / kg.sum() / self.patches.area.sum())

    def _open_patches(self, is_open: Array) -> Array:
        """A mask of the open patches [year, step, patch]. Ground with no landings is as good as
        closed."""
        totals, members = self.landings
        in_season = np.expand_dims(self.history.ground.landed.any(axis=2), -1)
        has_ground = ((is_open & in_season).any(axis=1) @ members.T).T > 0
        self.overruled = (totals > 0) & ~has_ground
        is_fished = totals.T @ members > 0
        is_overruled = self.overruled.T @ members > 0
        return np.asarray(is_fished[:, None] & (is_open | is_overruled[:, None]))
