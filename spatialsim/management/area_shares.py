"""Each managed area's share of the stock, and the estimate that its rule goes by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts import Estimate, ManagedArea
from spatialsim.data.fishery.records import FisheryData
from spatialsim.management.direct import swept_area_tonnes
from spatialsim.management.rules import landed_shares
from spatialsim.scenario.management.procedure import Reference


def surveyed_sizes(data: FisheryData) -> Array | None:
    """Proportions [size]: the mean of the surveys' samples in the latest year that has any."""
    samples = [survey.sizes for survey in data.surveys if survey.sizes]
    years = np.flatnonzero(np.any([sample.sampled for sample in samples], axis=0))
    if not len(years):
        return None
    latest = [sample.proportions[years[-1]] for sample in samples if sample.sampled[years[-1]]]
    return np.asarray(np.mean(latest, axis=0))


def _catch_rate_times_area(data: FisheryData, years: int) -> float:
    """The mean of its gears' latest rates, times its km²; or NaN if it was never fished."""
    known = [index.total[~np.isnan(index.total)][-years:] for index in data.surveys]
    rates, logbook = [values.mean() for values in known if len(values)], data.logbooks[0]
    km2 = logbook.block_areas_km2 @ np.isin(logbook.block_regions, data.regions)
    return float(km2 * ratio(sum(rates), len(rates)))


def _surveyed_tonnes(data: FisheryData, selected: Array | None, years: int) -> float:
    """selected: [size], the share that counts. It is NaN if the area has never been surveyed. If
    its index is a catch rate, it is only in proportion to the tonnes."""
    if data.logbooks and any(index.mirrors for index in data.surveys):
        return _catch_rate_times_area(data, years)
    tonnes = [swept_area_tonnes(survey, years) for survey in data.surveys if survey.efficiency]
    mean = float(ratio(np.nansum(tonnes), np.isfinite(tonnes).sum()))
    if selected is None or data.size_biology is None or (sizes := surveyed_sizes(data)) is None:
        return mean
    kg = sizes * data.size_biology.weight
    return float(mean * (kg @ selected) / kg.sum())


def stock_shares(
    areas: Mapping[str, tuple[ManagedArea, FisheryData]],
    estimate: Estimate | None,
    assessed: FisheryData,
    years: int,
) -> dict[str, float]:
    """Of the surveyed biomass, over so many years; or with an estimate, of the exploitable biomass.
    The estimate's own sizes or regions are used if it has them."""
    selected = None
    if estimate is not None and assessed.ground is not None:
        selected = assessed.ground.landed[-1].sum(axis=0)
    sizes = [estimate and estimate.numbers_at_size(area) for area, _ in areas.values()]
    if (
        selected is not None
        and assessed.size_biology
        and all(at_size is not None for at_size in sizes)
    ):
        weights = [
            (data.size_biology or assessed.size_biology).weight for _, data in areas.values()
        ]
        amounts = (np.array(sizes) * weights) @ selected
    elif estimate and "ssb" in estimate.by_region and set(areas) == set(assessed.regions):
        amounts = estimate.by_region["ssb"][-1, [assessed.regions.index(name) for name in areas]]
    else:
        amounts = np.array([_surveyed_tonnes(data, selected, years) for _, data in areas.values()])
    return dict(zip(areas, ratio(amounts, np.nansum(amounts), 0 * amounts).tolist(), strict=True))


@dataclass(eq=False, kw_only=True)
class AreaEstimate(Estimate):
    """A share of an estimate for more ground. It has that one's F, and this share of its tonnes."""

    projects_landings: ClassVar[bool] = True

    whole: Estimate
    whole_data: FisheryData
    share: float

    @classmethod
    def of(cls, whole: Estimate, data: FisheryData, share: float) -> "AreaEstimate":
        return cls(
            converged=True,
            ssb=None if whole.ssb is None else share * whole.ssb,
            f=whole.f,
            recruitment=None if whole.recruitment is None else share * whole.recruitment,
            whole=whole,
            whole_data=data,
            share=share,
        )

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        points = self.whole.reference_points(reference)
        return replace(
            points,
            ssb_by_stock=self.share * points.ssb_by_stock,
            catch_by_fleet=self.share * points.catch_by_fleet.sum(keepdims=True),
            ssb_by_region=None,
        )

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        return self.share * self.whole.unfished_ssb(reference)

    def whole_stock_f(self, average_years: int = 5) -> float:
        return self.whole.whole_stock_f(average_years)

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        """Its catch is the total landings [year]."""
        _, landed = landed_shares(self.whole, self.whole_data, average_years)
        per_tonne = float(ratio(1, self.share * landed, 0))
        asked = catch and [tonnes and tonnes * per_tonne for tonnes in catch]
        whole = self.whole.project(f, asked, average_years)
        total = np.reshape(whole.catch, (len(f), -1)).sum(axis=1)
        return Projection(
            f=whole.f,
            catch=self.share * landed * total,
            ssb=self.share * np.asarray(whole.ssb),
            recruits=self.share * np.asarray(whole.recruits),
        )
