"""A scenario's real stations and landings, read and laid on its ground for a fit."""

from dataclasses import dataclass, replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.classes import rebinning
from spatialsim.conditioning.history.dynamics import GROWTH_LOGS
from spatialsim.conditioning.history.groups import Catches
from spatialsim.conditioning.history.model import History, Priors
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.data.surveys.landings import read_landings
from spatialsim.data.surveys.stations import Stations, read_stations
from spatialsim.errors import InputError
from spatialsim.scenario.files import Files
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.histories import survey_of
from spatialsim.seabed.stock.species import Species

FEWEST_STATIONS = 20
A_FIT, A_PATCH_YEAR, A_VALUE = 25, 8e-3, 2e-6  # seconds, from SPA 3 and Georges Bank
MOST_VALUES = 4e8  # in the derivatives of the fit, at eight bytes each


@dataclass(frozen=True, eq=False)
class RealData:
    """places: [station, xy], m. `stations` has the same tows in the model's sizes."""

    history: History
    knots: int
    gear: str
    places: Array
    stations: RealStations
    notes: list[str]
    readings: list[str]

    @property
    def expected_seconds(self) -> float:
        """Roughly, for the fit with its checks and its report, on two cores."""
        history, years = self.history, len(self.history.years)
        knots = min(self.knots, len(history.ground.area))
        sizes_and_steps = len(history.biology.weight) * len(history.biology.recruit_steps)
        return A_FIT + knots * years * (A_PATCH_YEAR + A_VALUE * sizes_and_steps * years)


def _in_the_history(stations: Stations, years: Array) -> Stations:
    span = f"{years[0]}-{years[-1]}"
    if not stations.year.any():
        raise InputError(
            f"{stations.path}: has no years; name their column with --column year=NAME"
        )
    if not np.isin(stations.year, years).any():
        raise InputError(
            f"{stations.path}: its years, {stations.year.min()}-{stations.year.max()}, are outside "
            f"the scenario's history, {span}; set years.first and years.history"
        )
    note = f"{{}} stations are outside the history, {span}, and were left out."
    return stations.only(np.isin(stations.year, years), note)


def _without_the_smallest(stations: Stations, smallest_mm: float) -> Stations:
    """Counts are raised to the totals, and animals below the model's sizes are taken out."""
    if not len(stations.edges):
        return stations
    measured = stations.counts.sum(axis=1)
    raised = stations.counts * ratio(stations.total, measured, 0)[:, None]
    kept = raised * rebinning(stations.edges, np.array([smallest_mm, np.inf]))[:, 0]
    share = float(ratio(kept.sum(), raised.sum(), 1))
    total = np.where(measured > 0, kept.sum(axis=1), share * stations.total)
    is_left = stations.edges[1:] > smallest_mm
    edges = np.maximum(stations.edges[-is_left.sum() - 1 :], smallest_mm)
    stations = replace(stations, total=total, counts=kept[:, is_left], edges=edges)
    if share < 1 - 1e-9:
        return stations.noting(
            f"{1 - share:.1%} of the animals are under smallest_mm, {smallest_mm:g}, and were left "
            "out."
        )
    return stations


def _growth_table(species: Species) -> Array:
    table = np.array([species.growth_times(factor) for factor in np.exp(GROWTH_LOGS)])
    return table[..., : species.sizes, : species.sizes]


def read_real_data(design: SeabedDesign, stock: str, files: Files) -> RealData:
    keys, key = design.keys.species[stock].fitted, f"seabed.species.{stock}.fitted"
    assert keys and keys.survey and keys.landings
    n, ground, layout = design.stocks.index(stock), design.ground, design.layout(stock)
    assert layout.ground and layout.size_biology
    species, survey, years = design.species[n], survey_of(design, n, keys.gear), layout.years
    if (values := 28 * min(keys.knots, len(ground.region)) * len(years) ** 2) > MOST_VALUES:
        raise InputError(
            f"{key}.knots: with {len(years)} years, the fit would need over {values / 4e7:.0f} GB; "
            "use fewer knots or years"
        )

    landings = read_landings(files.find(keys.landings, f"{key}.landings"), ground.regions, years)
    if landings.tonnes.any() and not layout.fleets:
        raise InputError(f"seabed.fleets: none catches {stock}; add the gear that landed it")
    path = files.find(keys.survey, f"{key}.survey")
    stations = _in_the_history(read_stations(path, ground.plane, keys.years, keys), years)
    triangle = ground.mesh.locate(stations.places)
    is_on_ground = (triangle >= 0) & ground.mesh.on_ground[triangle]
    stations = stations.only(is_on_ground, "{} stations are off the ground, and were not used.")
    stations = _without_the_smallest(stations, species.edges[0])
    if len(stations) < FEWEST_STATIONS or not stations.total.any():
        raise InputError(
            f"{path}: {len(stations)} stations are on the ground in the history's years, and "
            f"{(stations.total > 0).sum()} of them caught anything of the model's sizes; it takes "
            f"{FEWEST_STATIONS}, not all empty. Check the positions, and the unit of length"
        )

    place = np.cumsum(ground.mesh.on_ground)[triangle[is_on_ground]] - 1
    classes, by_size = np.zeros((0, species.sizes)), np.zeros((len(stations), species.sizes))
    if len(stations.edges):
        classes = rebinning(species.edges, stations.edges).T
        by_size = stations.counts @ rebinning(stations.edges, species.edges)
        # The model's last size holds all larger animals, so their classes must count as its own.
        beyond = np.flatnonzero(classes.any(axis=1))[-1]
        counts = np.add.reduceat(stations.counts, np.arange(beyond + 1), axis=1)
        stations, classes = replace(stations, counts=counts), classes[: beyond + 1]
    is_by_region = len(landings.tonnes) == len(ground.regions)
    history = History(
        years=years,
        ground=layout.ground,
        biology=replace(
            layout.size_biology, natural_mortality=species.natural_mortality[: species.sizes]
        ),
        landings_kg=1000 * landings.tonnes,
        area_of_place=ground.region * is_by_region,
        catches=Catches(
            place=place,
            year=stations.year - years[0],
            area=stations.area,
            total=stations.total,
            counts=stations.counts,
            classes=classes,
            lot_kg=stations.lot_kg,
        ),
        caught=np.array([survey.stated(year)[n, : species.sizes] for year in years.tolist()]),
        survey_step=survey.step,
        priors=Priors(
            mortality_log_sd=keys.mortality_log_sd,
            growth_log_sd=keys.growth_log_sd,
            efficiency_log_sd=keys.efficiency_log_sd,
            field_sd=keys.mortality_field_sd,
            most_field_sd=keys.most_mortality_log_sd or np.inf,
        ),
        growth_table=_growth_table(species) if keys.growth_log_sd else np.zeros(0),
        crowding=species.crowding.on_own_sizes(species.sizes) if species.crowding else None,
    )
    notes = [note for note in stations.notes if not note.startswith("There are no sizes")]
    if not len(stations.edges):
        notes.append(
            "The tows have no sizes, so they cannot tell recruits from deaths. Natural mortality "
            "and growth stay at their priors, and the intervals are as wide as those make them."
        )
    return RealData(
        history=history,
        knots=keys.knots,
        gear=survey.name,
        places=stations.places,
        stations=RealStations(
            stations.year, place, stations.area, stations.total, by_size, stations.lot_kg or 0.0
        ),
        notes=[*notes, *landings.notes],
        readings=[stations.reading, landings.reading],
    )
