"""The biomass that surveys give, when each may cover different ground.

A region is cut into pieces by the surveys' footprints. Each piece takes the mean of the surveys
that cover it. One that none covers takes the mean density of the rest of its region, or failing
that of the other regions.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import DataSeries, FisheryData


def _latest_mean(values: Array, years: int) -> float:
    known = values[~np.isnan(values)][-years:]
    return float(known.mean()) if len(known) else np.nan


def _tonnes_by_piece(survey: DataSeries) -> Array:
    """A survey's tonnes [year, piece]."""
    if survey.coverage:
        by_piece = survey.total[:, None] * survey.coverage.tonnes_per_unit
        return np.asarray(by_piece / survey.coverage.efficiency)
    assert survey.efficiency
    tonnes = survey.total / survey.efficiency
    if survey.units == "numbers":
        assert survey.ages
        mean_kg = (survey.ages.proportions * survey.weight).sum(axis=1)
        tonnes = np.where(tonnes == 0, 0, tonnes * mean_kg)
    return np.asarray(tonnes[:, None])


class _Pieces(NamedTuple):
    """The pieces of ground of one region: each [piece]. Tonnes are NaN where no survey has given
    any."""

    tonnes: Array
    extent: Array

    @property
    def surveyed_extent(self) -> float:
        return float(self.extent @ ~np.isnan(self.tonnes))


def _pieces(surveys: Sequence[DataSeries], extent: float, years: int) -> _Pieces:
    """The pieces of ground, for one region's surveys. One that counts closed ground as empty gives
    way there to any other that has been in."""
    if not surveys:
        return _Pieces(np.array([np.nan]), np.array([extent]))
    tonnes = []
    is_lost = []
    for survey in surveys:
        by_piece = _tonnes_by_piece(survey)
        tonnes.append([_latest_mean(piece, years) for piece in by_piece.T])
        lost = np.zeros(by_piece.shape[1], bool)
        is_lost.append(survey.coverage.is_lost[survey.last_known] if survey.coverage else lost)
    is_known = ~np.isnan(tonnes)
    was_in = is_known & ~np.array(is_lost)
    counts = np.where(was_in.any(axis=0), was_in, is_known)
    mean = ratio(np.where(counts, tonnes, 0).sum(axis=0), counts.sum(axis=0))
    coverage = surveys[0].coverage
    return _Pieces(mean, coverage.km2 if coverage else np.array([extent]))


def with_an_efficiency(surveys: Sequence[DataSeries]) -> list[DataSeries]:
    """The surveys that can give a biomass."""
    return [survey for survey in surveys if survey.coverage or survey.efficiency]


def takes_the_rest_as_empty(surveys: Sequence[DataSeries]) -> bool:
    """Says whether the user has said, of every one of these surveys, that the other ground is
    empty."""
    return all(survey.coverage and survey.coverage.rest_is_empty for survey in surveys)


def biomass_by_region(
    data: FisheryData, surveys: Sequence[DataSeries], years: int = 1
) -> dict[str, float]:
    """Tonnes, as the mean of these surveys' latest years. It is NaN if none has given any yet.

    The data are before any pooling. Regions of unknown size count as equal.
    """
    usable = with_an_efficiency(surveys)
    regions = {
        region: _pieces(
            [survey for survey in usable if survey.region == region],
            extent=data.region_km2.get(region, 1.0),
            years=years,
        )
        for region in data.regions
    }
    surveyed_t = sum(np.nansum(pieces.tonnes) for pieces in regions.values())
    overall = ratio(surveyed_t, sum(pieces.surveyed_extent for pieces in regions.values()))
    if np.isnan(overall):
        return dict.fromkeys(regions, np.nan)
    found = {}
    for region, pieces in regions.items():
        density = ratio(np.nansum(pieces.tonnes), pieces.surveyed_extent, overall)
        elsewhere = 0 if takes_the_rest_as_empty(usable) else density * pieces.extent
        found[region] = float(np.where(np.isnan(pieces.tonnes), elsewhere, pieces.tonnes).sum())
    return found


def _shares_of_regions(data: FisheryData) -> Mapping[str, float]:
    """The share of each original region that these data are for."""
    shares: dict[str, float] = {}
    for region in data.regions:
        for name, share in data.sources(region).items():
            shares[name] = shares.get(name, 0) + share
    return shares


def surveys_behind(data: FisheryData, regional: FisheryData, name: str | None) -> list[DataSeries]:
    """The original series that went into some data, of the survey or the gear with this name."""
    kept = {source for survey in data.surveys for source in survey.sources}
    return [
        survey
        for survey in with_an_efficiency(regional.surveys)
        if survey.name in kept and name in (None, survey.name, survey.gear)
    ]


def surveyed_biomass(
    data: FisheryData, regional: FisheryData, name: str | None = None, years: int = 1
) -> float:
    """Tonnes in the ground that `data` are for. regional: the same before any pooling."""
    by_region = biomass_by_region(regional, surveys_behind(data, regional, name), years)
    return sum(share * by_region[region] for region, share in _shares_of_regions(data).items())


def regions_not_covered(regions: Iterable[str], surveys: Sequence[DataSeries]) -> list[str]:
    """The regions that have ground outside all these surveys."""
    found = []
    for region in regions:
        covered = [
            survey.coverage.is_covered if survey.coverage else np.ones(1, bool)
            for survey in surveys
            if survey.region == region
        ]
        if not (covered and np.any(covered, axis=0).all()):
            found.append(region)
    return found


def unsurveyed_ground(data: FisheryData, surveys: Sequence[DataSeries]) -> str:
    """What a user should know, if some ground of these data lies outside all these surveys."""
    regions = regions_not_covered(_shares_of_regions(data), surveys)
    if not regions or takes_the_rest_as_empty(surveys):
        return ""
    remedy = '; if it is empty, give the surveys lost_ground = "nothing"' if data.region_km2 else ""
    return (
        f"no survey covers all of {', '.join(regions)}, so the rest is given the mean density of "
        f"the surveyed ground{remedy}"
    )


def surveyed_sizes(data: FisheryData) -> Array | None:
    """Proportions [size] in the latest year that has any sample. Surveys count by the ground that
    each covers."""
    samples = [(survey.sizes, survey.km2 or 1.0) for survey in data.surveys if survey.sizes]
    years = np.flatnonzero(np.any([sizes.sampled for sizes, _ in samples], axis=0))
    if not len(years):
        return None
    latest = [(sizes, km2) for sizes, km2 in samples if sizes.sampled[years[-1]]]
    proportions = [sizes.proportions[years[-1]] for sizes, _ in latest]
    return np.asarray(np.average(proportions, axis=0, weights=[km2 for _, km2 in latest]))
