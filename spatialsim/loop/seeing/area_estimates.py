"""Each area's share of the stock, and the share of an estimate that its rule goes by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self, cast

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate, landed_shares, standard
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.surveyed import surveyed_biomass, surveyed_sizes
from spatialsim.loop.seeing.area_data import AreaData
from spatialsim.scenario.management.procedure import Reference


def _catch_rate_times_area(data: FisheryData) -> float:
    """The mean of its gears' latest rates, times its km²; or NaN if it was never fished."""
    rates = [index.total[index.last_known] for index in data.surveys]
    km2 = data.logbooks[0].block_areas_km2.sum()
    return float(km2 * ratio(np.nansum(rates), np.isfinite(rates).sum()))


def _surveyed_tonnes(seen: AreaData, selected: Array | None) -> float:
    """An area's surveyed biomass. selected: [size], the share that counts. It is NaN if the area
    has never been surveyed. If its index is a catch rate, it is only in proportion to the
    tonnes."""
    data = seen.pooled
    if data.logbooks and data.surveys and all(index.mirrors for index in data.surveys):
        return _catch_rate_times_area(data)
    tonnes = surveyed_biomass(data, seen.by_region)
    if selected is None or data.size_biology is None or (sizes := surveyed_sizes(data)) is None:
        return tonnes
    kg = sizes * data.size_biology.weight
    return float(tonnes * (kg @ selected) / kg.sum())


def _by_estimated_size(
    areas: Sequence[AreaData], estimate: Estimate, selected: Array
) -> Array | None:
    """The exploitable biomass [area] in any unit, if the estimate has sizes in them all."""
    amounts = []
    for seen in areas:
        numbers = standard(estimate).numbers_at_size(seen.area)
        if numbers is None or seen.pooled.size_biology is None:
            return None
        amounts.append((numbers * seen.pooled.size_biology.weight) @ selected)
    return np.array(amounts)


def _by_estimated_region(
    areas: Sequence[AreaData], estimate: Estimate, assessed: FisheryData
) -> Array | None:
    """The SSB [area], if the estimate has it for the regions that they are made of."""
    regions = {region for seen in areas for region in seen.area.region_shares}
    if "ssb" not in estimate.by_region or regions != set(assessed.regions):
        return None
    if any(seen.area.cuts_regions for seen in areas):
        return None
    members = [np.isin(assessed.regions, list(seen.area.region_shares)) for seen in areas]
    return np.asarray(np.array(members) @ np.asarray(estimate.by_region["ssb"])[-1])


def stock_shares(
    areas: Mapping[str, AreaData], estimate: Estimate | None, assessed: FisheryData
) -> dict[str, float]:
    """Each area's share of the surveyed biomass; or with an estimate, of the exploitable biomass.
    The estimate's own sizes or regions are used if it has them. An area that has not been surveyed
    takes the mean density of the others."""
    seen = list(areas.values())
    selected = None
    amounts = None
    if estimate is not None and assessed.ground is not None:
        selected = assessed.ground.landed[-1].sum(axis=0)
        amounts = _by_estimated_size(seen, estimate, selected)
    if amounts is None and estimate is not None:
        amounts = _by_estimated_region(seen, estimate, assessed)
    if amounts is None:
        amounts = np.array([_surveyed_tonnes(area, selected) for area in seen])
    ground = np.array([area.area.ground_share for area in seen])
    density = ratio(np.nansum(amounts), ground @ ~np.isnan(amounts), 1)
    amounts = np.where(np.isnan(amounts), density * ground, amounts)
    return dict(zip(areas, ratio(amounts, amounts.sum(), 0).tolist(), strict=True))


def scaled_projection(
    estimate: Estimate,
    factor: float,
    f: Sequence[Any],
    catch: Sequence[float | None] | None = None,
    average_years: int = 5,
) -> Projection:
    """Project a stock which is this multiple of the estimated one. A user's projection may have
    only a catch, and its other attributes are kept."""
    per_tonne = float(ratio(1, factor, 0))
    asked = catch and tuple(tonnes and tonnes * per_tonne for tonnes in catch)
    projected = estimate.project(f, asked, average_years)
    scaled: dict[str, Any] = {
        name: factor * np.asarray(getattr(projected, name), float)
        for name in ("catch", "ssb", "recruits")
        if getattr(projected, name, None) is not None
    }
    if is_dataclass(projected):
        return replace(projected, **scaled)
    return cast(Projection, SimpleNamespace(**getattr(projected, "__dict__", {}) | scaled))


@dataclass(eq=False, kw_only=True)
class AreaEstimate(Estimate):
    """A share of an estimate for more ground. It has that one's F, and this share of its tonnes."""

    projects_landings: ClassVar[bool] = True

    whole: Estimate
    whole_data: FisheryData
    share: float

    @classmethod
    def of(
        cls, whole: Estimate, data: FisheryData, share: float, diagnostics: Mapping[str, float]
    ) -> "AreaEstimate":
        return cls(
            converged=True,
            ssb=None if whole.ssb is None else share * whole.ssb,
            f=whole.f,
            recruitment=None if whole.recruitment is None else share * whole.recruitment,
            diagnostics=diagnostics,
            whole=whole,
            whole_data=data,
            share=share,
        )

    def in_current_climate(self) -> Self:
        return replace(self, whole=standard(self.whole).in_current_climate())

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        points = self.whole.reference_points(reference or Reference())
        catch = np.sum(getattr(points, "catch_by_fleet", np.nan))
        return ReferencePoints(
            name=getattr(points, "name", ""),
            f=points.f,
            ssb_by_stock=np.array([self.share * points.ssb]),
            catch_by_fleet=np.array([self.share * catch]),
            averaged_years=getattr(points, "averaged_years", (0, 0)),
        )

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        return self.share * standard(self.whole).unfished_ssb(reference)

    def whole_stock_f(self, average_years: int = 5) -> float:
        return standard(self.whole).whole_stock_f(average_years)

    def numbers_at_size(self, area: Area) -> Array | None:
        return standard(self.whole).numbers_at_size(area)

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        """Projects the area's part of the stock. Its catch is the total landings [year]."""
        _, landed = landed_shares(self.whole, self.whole_data, average_years)
        dead = catch and [tonnes and tonnes * float(ratio(1, landed, 0)) for tonnes in catch]
        part = scaled_projection(self.whole, self.share, f, dead, average_years)
        unknown = np.full(len(f), np.nan)
        return Projection(
            f=getattr(part, "f", unknown),
            catch=landed * np.reshape(part.catch, (len(f), -1)).sum(axis=1),
            ssb=getattr(part, "ssb", unknown),
            recruits=getattr(part, "recruits", unknown),
        )
