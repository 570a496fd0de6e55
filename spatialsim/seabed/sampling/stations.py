"""When and where a survey tows, and what that costs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, IndexArray, ratio
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.files.finding import Files, Reading
from spatialsim.scenario.seabed.surveys import StationFile, Survey
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.strata import Strata

FEWEST_TOWS = 2  # in a stratum, so that it has a variance
NEYMAN_SURVEYS = 3

Random = Callable[..., np.random.Generator]  # for a year, or for a generation of fixed stations
# For each species in each earlier survey: the stations' triangles, and their catches.
PastCatches = Sequence[tuple[IndexArray, Array]]


class StationCells(NamedTuple):
    """Cells, named by their triangles and their places there."""

    triangles: IndexArray
    cells: IndexArray

    def only(self, kept: Array) -> "StationCells":
        return StationCells(self.triangles[kept], self.cells[kept])


def read_stations(
    keys: StationFile, ground: MeshedGround, files: Files, key: str
) -> dict[int, StationCells]:
    """Reads a survey's stations, by year. A table with no years gives one set, under year zero."""
    table = read_table(files.find(keys.file, f"{key}stations.file"), *POSITION_COLUMNS)
    points, crs = table_positions(table, ground.plane.given)
    years = np.zeros(len(table), int)
    if table.first_of("year"):
        years = table.integers(table.take("year", "the year"))
    stations = StationCells(*ground.grid.locate(ground.plane.project(points, crs, table.path)))
    is_on_ground = stations.triangles >= 0
    if not is_on_ground.any():
        raise InputError(f"{table.path}: has no station on the ground; check its coordinates")
    off = int((~is_on_ground).sum())
    left = f" {off:,} of its {len(table):,} stations are off the ground, and are left out."
    files.readings.append(Reading(table.reading() + left * bool(off)))
    return {
        year: stations.only(is_on_ground & (years == year)) for year in np.unique(years).tolist()
    }


class Timetable(NamedTuple):
    """A design holds from its `first_year`. Its surveys are in `first_survey` and at its interval
    after that. replaced: the share of the fixed stations that earlier designs have replaced."""

    first_year: int
    first_survey: int
    replaced: float = 0.0


class StationPlan:
    """A survey's design from its `first_year` on. reach: [triangle], where it may tow."""

    def __init__(
        self,
        keys: Survey,
        key: str,
        strata: Strata,
        ground: MeshedGround,
        timetable: Timetable,
        given: dict[int, StationCells] | None,
    ) -> None:
        """given: the stations of its file, if it has one."""
        self.keys = keys
        self._timetable = timetable
        self.first_year = timetable.first_year
        self._strata = strata
        self._ground = ground
        self._given = given
        require_known(f"{key}areas", keys.areas or [], ground.areas.masks, "area")
        self.reach = ground.areas.union(keys.areas or list(ground.regions))
        if (self.reach & ~strata.footprint).any():
            raise InputError(f"{key}areas: go beyond that survey's own; give this one a new name")
        self._triangles = [
            np.flatnonzero(self.reach & (strata.of_triangle == n)) for n in range(len(strata))
        ]
        self._area = strata.area_of(self.reach)
        self._weights = (self._area > 0) * 1.0 if keys.allocation == "equal" else self._area
        if isinstance(by_region := keys.allocation, dict):
            towed = [ground.regions[n] for n in np.unique(strata.region[self._area > 0])]
            require_known(f"{key}allocation", by_region, towed, "surveyed region")
            for region in towed:
                if region not in by_region:
                    raise InputError(f"{key}allocation.{region}: missing; add its weight")
            within = ratio(self._area, np.bincount(strata.region, self._area)[strata.region], 0)
            self._weights = within * [by_region.get(ground.regions[n], 0) for n in strata.region]
        self._usual_tows = self._shared_out(self._weights)

    @property
    def yearly_tows(self) -> int:
        if self._given:
            return len(self._given[max(self._given)].cells)
        return int(self._usual_tows.sum())

    def is_due(self, year: int) -> bool:
        since = year - self._timetable.first_survey
        return since >= 0 and since % self.keys.interval_years == 0

    def _surveys_before(self, year: int) -> int:
        return len(range(self._timetable.first_survey, year, self.keys.interval_years))

    def _replaced_by(self, year: int) -> float:
        """The share of the fixed stations that has been replaced, as the next survey from this year
        starts. It may be over one."""
        share = self._timetable.replaced + self._surveys_before(year) * self.keys.replaced_share
        return round(share, 9)

    def followed_by(self, keys: Survey, first_year: int, is_given: bool) -> Timetable:
        """The timetable for a design that takes over in that year. The calendar goes on as it was,
        unless the interval changes or the first year `is_given`."""
        interval = self.keys.interval_years
        start = self._timetable.first_survey
        first_survey = start + interval * self._surveys_before(first_year)
        if is_given or keys.interval_years != interval:
            first_survey = first_year if is_given else max(first_year, start)
        return Timetable(first_year, first_survey, self._replaced_by(first_year))

    def _shared_out(self, weights: Array) -> Array:
        """Tows [stratum]"""
        tows = np.maximum(np.rint((self.keys.tows or 0) * (weights / weights.sum())), FEWEST_TOWS)
        return np.asarray((tows * (self._area > 0)).astype(int))

    def _by_neymans_rule(self, past: PastCatches) -> Array:
        """Each species, in each past survey, counts alike. A stratum that they missed takes the
        mean, and with no past catches the tows go by area."""
        spreads = []
        for triangles, catch in past:
            if catch.any():
                tows, _, variances = self._strata.moments(catch / catch.mean(), triangles)
                spreads.append(np.where(tows > 0, variances, variances[tows > 0].mean()))
        weights = self._area * np.sqrt(np.mean(spreads, axis=0)) if spreads else self._area
        return self._shared_out(weights if weights.any() else self._area)

    def _at(self, draws: Array, triangles: Array) -> Array:
        """The stations [triangle and cell, station], from uniform draws [2, station] among some
        triangles."""
        area = self._ground.triangle_area[triangles].cumsum()
        chosen = triangles[area.searchsorted(draws[0] * area[-1])]
        return np.array([chosen, (draws[1] * self._ground.grid.counts[chosen]).astype(np.int64)])

    def _fixed_draws(self, year: int, stratum: int, tows: int, random: Random) -> Array:
        """The stations take turns to be replaced, and each generation has draws of its own."""
        turns = (np.arange(tows) + 0.5) / tows
        generation = np.floor(self._replaced_by(year) + turns).astype(int)
        draws = np.empty((tows, 2))
        for each in np.unique(generation).tolist():
            drawn = random("fixed", stratum, each).random((tows, 2))
            draws[generation == each] = drawn[generation == each]
        return draws.T

    def stations(
        self, year: int, is_open: Array, random: Random, past: PastCatches
    ) -> StationCells:
        """Random stations fall on the open ground. Others are lost where it is closed."""
        if self._given:
            latest = max((each for each in self._given if each <= year), default=min(self._given))
            given = self._given[latest]
            return given.only((is_open & self.reach)[given.triangles])
        is_fixed = self.keys.stations == "fixed"
        yearly = random(year)
        is_neyman = self.keys.allocation == "neyman"
        found = [np.zeros((2, 0), np.int64)]
        by_stratum = self._by_neymans_rule(past) if is_neyman else self._usual_tows
        for n, (tows, triangles) in enumerate(zip(by_stratum, self._triangles, strict=True)):
            draws = (
                self._fixed_draws(year, n, tows, random) if is_fixed else yearly.random((2, tows))
            )
            if len(triangles := triangles if is_fixed else triangles[is_open[triangles]]):
                found.append(self._at(draws, triangles))
        stations = StationCells(*np.concatenate(found, axis=1))
        return stations.only(is_open[stations.triangles]) if is_fixed else stations

    def counted(self, is_open: Array) -> Array:
        """The ground [triangle] that its index counts."""
        is_whole = self.keys.lost_ground == "mean"
        return self._strata.footprint if is_whole else self.reach & is_open

    def cost(self, stations: StationCells) -> Array:
        """The costs [region], which share the cost of the survey by their tows."""
        tows = np.bincount(
            self._ground.region[stations.triangles], minlength=len(self._ground.regions)
        )
        share = ratio(tows, tows.sum(), 0)
        return np.asarray(self.keys.cost_per_tow * tows + self.keys.cost_per_survey * share)
