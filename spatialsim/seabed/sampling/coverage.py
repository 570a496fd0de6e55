"""What a survey's stations say of any ground within a region."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import Coverage
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.sampling.survey import SeabedSurvey


class RaisedCatch(NamedTuple):
    """One year's catches, raised to some ground. total: in the survey's units. by_size: numbers
    [size]. measured: the animals counted. m2: the ground that the survey counts there."""

    total: float
    tonnes: float
    by_size: Array
    measured: float
    m2: float


def raised(
    parts: SeabedParts, record: SeabedYear, number: int, n: int, places: Array
) -> RaisedCatch:
    """The catches raised to the ground, for one survey and species, in some places (a mask). With
    no station there it is NaN, unless the survey counts none of that ground."""
    survey = parts.surveys[number]
    sizes = parts.species[n].sizes
    counted = places & record.counted_ground.get(number, survey.footprint)
    m2 = float(parts.ground.triangle_area @ counted)
    hauls = record.hauls.get(number, {}).get(n)
    if hauls is None or not m2 or not (inside := counted[hauls.triangles]).any():
        amount = np.nan if hauls is None or m2 else 0.0
        return RaisedCatch(amount, amount, np.full(sizes, np.nan), np.nan, m2)
    each = survey.strata.ground_of_stations(hauls.triangles[inside], counted) / hauls.area[inside]
    return RaisedCatch(
        total=float(each @ hauls.catch[inside]),
        tonnes=float(each @ hauls.tonnes[inside]),
        by_size=each @ hauls.counts[inside],
        measured=hauls.counts[inside].sum(),
        m2=m2,
    )


def _pieces(surveys: list[SeabedSurvey], places: Array) -> list[Array]:
    """Masks that cut some places by the surveys' footprints."""
    pieces = [places]
    for survey in surveys:
        halves = (
            piece & side for piece in pieces for side in (survey.footprint, ~survey.footprint)
        )
        pieces = [half for half in halves if half.any()]
    return pieces


def coverage(
    parts: SeabedParts, chronicle: Chronicle, number: int, n: int, places: Array
) -> Coverage:
    """The coverage of one survey of a species, in some places (a mask) of one region."""
    survey = parts.surveys[number]
    pieces = _pieces([other for other in parts.surveys if n in other.species], places)
    is_covered = np.array([survey.footprint[piece].all() for piece in pieces])

    def of_year(record: SeabedYear) -> Array:
        """One year's values [tonnes per unit and whether it is lost, piece]."""
        whole = raised(parts, record, number, n, places)
        by_piece = [raised(parts, record, number, n, piece) for piece in pieces]
        m2 = np.array([piece.m2 for piece in by_piece])
        tonnes = np.array([piece.tonnes for piece in by_piece])
        tonnes = np.where(np.isnan(tonnes), m2 * ratio(whole.tonnes, whole.m2), tonnes)
        tonnes = np.nan_to_num(tonnes)  # a real total may have no stations, and goes by area
        shares = ratio(tonnes, tonnes.sum(), ratio(m2, m2.sum(), 0))
        if survey.keys.units == "numbers":
            shares = shares * (ratio(whole.tonnes, whole.total) if whole.total else 0)
        return np.array([np.where(is_covered, shares, np.nan), is_covered & (m2 == 0)])

    if len(pieces) == 1 and survey.keys.units == "biomass" and not survey.may_lose_ground:
        found = np.tile([[1.0], [0.0]], (len(chronicle.records), 1, 1))
    else:
        found = chronicle.by_year((n, "coverage", number, np.packbits(pieces).tobytes()), of_year)
    return Coverage(
        km2=np.array([parts.ground.triangle_area @ piece for piece in pieces]) / 1e6,
        is_covered=is_covered,
        tonnes_per_unit=found[:, 0],
        is_lost=found[:, 1] > 0,
        efficiency=survey.efficiency_of(n),
        rest_is_empty=survey.plans[-1].keys.lost_ground == "nothing",
    )
