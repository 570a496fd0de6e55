"""A species by size, as every model of it has it. NumPy or JAX arrays alike."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.biology.sized.rates import CrowdingRate, GrowthByBand, SizeRates, natural_survival


class KnownBySize(Protocol):
    """A species' values by size, as `SizeBiology` has them, which is what an assessment is told."""

    @property
    def natural_mortality(self) -> Array: ...
    @property
    def growth(self) -> Array: ...
    @property
    def recruit_sizes(self) -> Array: ...
    @property
    def recruit_steps(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class SizedSpecies:
    """All that decides how its numbers change without fishing. The simulator's long run, the
    reference points, the assessments and the fit of a history all take their steps from one.

    natural_mortality: [..., size], per year.
    growth: [band, to, from] for one step, or [band, draw, to, from].
    settlement: [step, size], the shares of a year's recruits.
    local_mortality: [band, size], what each band adds to the natural mortality, if they differ.
    """

    natural_mortality: AnyArray
    growth: AnyArray
    settlement: AnyArray
    crowding: CrowdingRate | None = None
    local_mortality: Array | None = None

    @classmethod
    def of(cls, biology: KnownBySize, growth: Array | None = None) -> Self:
        """The species that this biology describes, with one band, unless its `growth` is given by
        band."""
        return cls(
            natural_mortality=biology.natural_mortality,
            growth=biology.growth[None] if growth is None else growth,
            settlement=np.outer(biology.recruit_steps, biology.recruit_sizes),
        )

    @property
    def steps(self) -> int:
        return len(self.settlement)

    def mortality_in(self, band: int | Array) -> AnyArray:
        """Natural mortality per year [..., size], in one band or in that of each place [place]."""
        if self.local_mortality is None:
            return self.natural_mortality
        return self.natural_mortality + self.local_mortality[band]

    def rates(self, band: int | Array = 0) -> SizeRates:
        """The rates for `take_step`, in one band or in that of each place [place]."""
        is_by_place = isinstance(band, np.ndarray)
        return SizeRates(
            survival=natural_survival(self.mortality_in(band), self.steps),
            growth=GrowthByBand(self.growth, np.asarray(band))
            if is_by_place
            else self.growth[band],
            settlement=self.settlement,
            crowding=self.crowding,
        )
