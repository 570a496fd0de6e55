"""What happened in the regions in one year."""

from typing import NamedTuple

from spatialsim.arrays import Array
from spatialsim.biology.cycles import YearClosures
from spatialsim.biology.seasons import Fates, YearRates


class ObservedYear(NamedTuple):
    """What was observed in one year. totals: [series]. proportions, weight: [series, a].
    covariates: [covariate]."""

    totals: Array
    proportions: Array
    weight: Array
    covariates: Array


class RegionalYear(NamedTuple):
    """What happened in one year. numbers: [g, r, a] on 1 January. recruits: [s]. f, and any quotas:
    [fleet]. ssb: [s, r]. at_age: [g, series, a], the true catches and indices in numbers. is_open:
    [series]. rest: by region."""

    year: int
    numbers: Array
    recruits: Array
    f: Array
    rates: YearRates
    fates: Fates
    ssb: Array
    at_age: Array
    quotas: Array | None
    is_open: Array
    rest: YearClosures
    observed: ObservedYear
