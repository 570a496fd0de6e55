"""What is kept of converged fits, to be compared with the truth at the end of a replicate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.estimates import Estimate, standard
from spatialsim.data.fishery.records import FisheryData
from spatialsim.loop.plugins.answers import QUANTITIES


@dataclass(frozen=True)
class FitInTheLoop:
    """One converged fit. year: the last before the advice."""

    stock: str
    area: str
    year: int
    data: FisheryData
    estimate: Estimate
    is_perfect: bool


@dataclass(frozen=True)
class Trajectories:
    """A fit's yearly series, without its data or its model.

    areas: the number that are fitted beside it, itself included.
    sources: for each region of its data, the shares of the true regions that make it up.
    whole: [year], by quantity. by_region: [year, region], by quantity, or empty.
    """

    stock: str
    area: str
    year: int
    is_perfect: bool
    areas: int
    years: Array
    sources: dict[str, Mapping[str, float | Array]]
    whole: dict[str, Array]
    by_region: dict[str, Array]
    f_is_by_size: bool
    ssb_is_spawning: bool

    @classmethod
    def of(cls, fit: FitInTheLoop, areas: int) -> Self:
        """The series are copied, since a view would keep the whole of its array alive."""
        data = fit.data
        estimate = fit.estimate
        whole = {name: getattr(estimate, name) for name in QUANTITIES}
        by_region = estimate.by_region or {}
        return cls(
            stock=fit.stock,
            area=fit.area,
            year=fit.year,
            is_perfect=fit.is_perfect,
            areas=areas,
            years=data.years,
            sources={region: data.sources_by_year(region) for region in data.regions},
            whole={name: np.array(values) for name, values in whole.items() if values is not None},
            by_region={name: np.array(values) for name, values in by_region.items()},
            f_is_by_size=standard(estimate).f_is_by_size,
            ssb_is_spawning=standard(estimate).ssb_is_spawning,
        )
