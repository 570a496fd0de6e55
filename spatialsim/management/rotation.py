"""Rotation: regions close while their animals are small, and open once those have grown."""

from dataclasses import replace

import numpy as np
from pydantic import PrivateAttr

from spatialsim.arrays import ratio
from spatialsim.contracts import Advice, Situation
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError
from spatialsim.management.rules import ConstantCatch, ConstantF
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.section import Count, Positive, Section, Share


class Rotation(Section):
    """Closes the regions in which the survey finds the largest share of small animals."""

    quota: ConstantCatch | ConstantF
    """The catch: the options of a constant-catch or a constant-F rule."""
    small_below_mm: Positive
    """Animals below this length are small."""
    close_above: Share = 0.5
    """A region may close when more than this share of its surveyed numbers is small."""
    closed_years: Count = 3
    """How long it then stays closed."""
    open_years: Count = 1
    """How long it stays open, at least, after that."""
    most_closed: Share = 0.35
    """The largest share of the regions that is closed at once."""
    _reopens: dict[str, int] = PrivateAttr(default_factory=dict)
    _closed_on: dict[str, int] = PrivateAttr(default_factory=dict)  # the year of the sample

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if data.size_biology is None or not data.surveys:
            raise InputError("method: rotation needs a survey of sizes, on the seabed model")
        self.quota.check(stock, data, assessed)

    @property
    def needs_a_model(self) -> bool:
        return isinstance(self.quota, ConstantF)

    def _small_shares(self, data: FisheryData) -> dict[str, float]:
        """From each region's latest size samples. A sample closes a region only once."""
        assert data.size_biology
        small, shares = data.size_biology.lengths_mm < self.small_below_mm, {}
        for region in data.regions:
            samples = [s.sizes for s in data.surveys if s.region == region and s.sizes]
            is_new = data.years > self._closed_on.get(region, -np.inf)
            usable = [(sample.proportions, sample.sampled & is_new) for sample in samples]
            latest = [sizes[years][-1] @ small for sizes, years in usable if years.any()]
            shares[region] = float(ratio(np.sum(latest), len(latest), 0))
        return shares

    def advise(self, situation: Situation) -> Advice:
        year, shares = int(situation.years[0]), self._small_shares(situation.regional_data)
        room = int(self.most_closed * len(shares) + 1e-9) - sum(
            end > year for end in self._reopens.values()
        )
        for region in sorted(shares, key=lambda region: -shares[region]):
            rested = region not in self._reopens or self._reopens[region] + self.open_years <= year
            if room > 0 and rested and shares[region] > self.close_above:
                self._reopens[region], room = year + self.closed_years, room - 1
                self._closed_on[region] = int(situation.regional_data.years[-1])
        closures = tuple(
            Closure(
                areas=[region],
                first_year=reopens - self.closed_years,
                last_year=reopens - 1,
                closed_years=self.closed_years,
                open_years=self.open_years,
            )
            for region, reopens in self._reopens.items()
            if reopens > year
        )
        return replace(self.quota.advise(situation), closures=closures)
