"""One survey's real stations, read and laid on a scenario's ground."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.classes import rebinning
from spatialsim.conditioning.history.data import SurveyTows
from spatialsim.conditioning.history.groups import Catches
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.data.surveys.stations import Stations
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Reading
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.survey import SeabedSurvey
from spatialsim.seabed.stock.species import SeabedSpecies

FEWEST_STATIONS = 20


class RealSurvey(NamedTuple):
    """One survey's real stations on the ground. places: [station, xy], m. `stations` has the same
    tows in the model's sizes."""

    tows: SurveyTows
    places: Array
    stations: RealStations
    notes: list[str]
    reading: Reading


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


def places_on(ground: MeshedGround, points: Array) -> Array:
    """The ground triangle of each of the points [point, xy], or −1 if it has none."""
    triangle = np.full(len(points), -1)
    is_known = np.isfinite(points).all(axis=1)
    triangle[is_known] = ground.mesh.locate(points[is_known])
    is_on_ground = (triangle >= 0) & ground.mesh.on_ground[triangle]
    return np.where(is_on_ground, np.cumsum(ground.mesh.on_ground)[triangle] - 1, -1)


def _on_the_ground(
    stations: Stations, ground: MeshedGround, survey: SeabedSurvey
) -> tuple[Stations, Array]:
    """The stations that are on the ground, and each one's triangle."""
    place = places_on(ground, stations.places)
    stations = stations.only(place >= 0, "{} stations are off the ground, and were not used.")
    place = place[place >= 0]
    is_inside = survey.footprint[place]
    note = "{} stations are outside the survey's areas, and were not used."
    return stations.only(is_inside, note), place[is_inside]


def _without_the_smallest(stations: Stations, min_length_mm: float) -> Stations:
    """Counts are raised to the totals, and animals below the model's sizes are taken out."""
    if not len(stations.edges):
        return stations
    measured = stations.counts.sum(axis=1)
    raised = stations.counts * ratio(stations.total, measured, 0)[:, None]
    kept = raised * rebinning(stations.edges, np.array([min_length_mm, np.inf]))[:, 0]
    share = float(ratio(kept.sum(), raised.sum(), 1))
    # A tow that was not measured takes the share so far, so that a later year changes no earlier.
    year = stations.year - stations.year.min()
    so_far = [np.bincount(year, counts.sum(axis=1)).cumsum()[year] for counts in (kept, raised)]
    likely = stations.total * ratio(so_far[0], so_far[1], share)
    total = np.where(measured > 0, kept.sum(axis=1), likely)
    is_left = stations.edges[1:] > min_length_mm
    edges = np.maximum(stations.edges[-is_left.sum() - 1 :], min_length_mm)
    stations = replace(stations, total=total, counts=kept[:, is_left], edges=edges)
    if share < 1 - 1e-9:
        return stations.noting(
            f"{1 - share:.1%} of the animals are under min_length_mm, {min_length_mm:g}, and were "
            "left "
            "out."
        )
    return stations


def in_classes(counts: Array, edges: Array, species: SeabedSpecies) -> tuple[Array, Array]:
    """Counts [..., class] between some edges, and the share [class, size] of each of the model's
    sizes in each. Its last size holds all larger animals, so their classes are merged into that."""
    classes = rebinning(species.edges, edges).T
    last = np.flatnonzero(classes.any(axis=1))[-1]
    return np.add.reduceat(counts, np.arange(last + 1), axis=-1), classes[: last + 1]


def laid_on(
    stations: Stations,
    ground: MeshedGround,
    species: SeabedSpecies,
    survey: SeabedSurvey,
    n: int,
    years: Array,
) -> RealSurvey:
    """Lays a survey's stations on the ground. n: the species' number. years: those of the
    history."""
    stations, place = _on_the_ground(_in_the_history(stations, years), ground, survey)
    stations = _without_the_smallest(stations, species.edges[0])
    if len(stations) < FEWEST_STATIONS or not stations.total.any():
        raise InputError(
            f"{stations.path}: {len(stations)} stations are on the ground in the history's years, "
            f"and {(stations.total > 0).sum()} of them caught anything of the model's sizes; it "
            f"takes {FEWEST_STATIONS}, not all empty. Check the positions, and the unit of length"
        )
    counts = stations.counts
    classes = np.zeros((0, species.sizes))
    by_size = np.zeros((len(stations), species.sizes))
    if len(stations.edges):
        by_size = stations.counts @ rebinning(stations.edges, species.edges)
        counts, classes = in_classes(stations.counts, stations.edges, species)
    catches = Catches(
        place=place,
        year=stations.year - years[0],
        area=stations.area,
        total=stations.total,
        counts=counts,
        classes=classes,
        lot_kg=stations.lot_kg,
    )
    return RealSurvey(
        tows=SurveyTows(survey.name, survey.step, survey.stated_in(years, n), catches),
        places=stations.places,
        stations=RealStations(
            stations.year, place, stations.area, stations.total, by_size, stations.lot_kg or 0.0
        ),
        notes=[note for note in stations.notes if not note.startswith("There are no sizes")],
        reading=stations.reading,
    )
