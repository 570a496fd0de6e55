"""What an assessment gives, and the reference points of an estimated stock."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import Projection, project
from spatialsim.biology.reference_points import ReferencePoints, msy_points, points_at, spr_points
from spatialsim.biology.regional_points import regional_points
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.areas import Area
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Reference

NEARLY_UNFISHED = 99.9  # per cent of spawners per recruit


@dataclass(eq=False)
class Estimate:
    """The result of an assessment. A failed fit is an Estimate too, with its reason.

    For the built-in F rules to use yours, subclass it, and override :meth:`reference_points` and
    :meth:`project`. Your subclass may have any other attributes. The loop never builds it again,
    and your own rule gets the very object, or under a rho adjustment a shallow copy of it.

    Attributes:
        converged: Whether the fit can be used.
        reason: If it cannot, why not.
        ssb: Spawning biomass in tonnes, for each year of the data. A year may be NaN.
        f: The full fishing mortality per year, in the same form, or None.
        recruitment: Recruits in thousands, in the same form, or None.
        by_region: "ssb", "f" and "recruitment" as arrays [year, region], from a model that sees
            the regions.
        details: Further numbers or words, which become columns of fits.csv.
        stock: For the built-in age model, what its reference points and projections need.
        data: The data that were fitted.
        diagnostics: What the procedure's ``diagnostics`` found, such as "ssb_log_se" and "ssb_rho".
            If you keep anything but a table of numbers under this name, it is left alone.

    Example:
        >>> spatialsim.Estimate(converged=True, ssb=[900.0, 950.0]).last_year()
        {'ssb': 950.0}
    """

    ssb_is_spawning: ClassVar[bool] = True  # if not, `ssb` is never set beside the true SSB
    f_is_by_size: ClassVar[bool] = False  # the highest over sizes, and not over ages
    projects_landings: ClassVar[bool] = False  # otherwise it projects the catch as the data have it
    may_lack_a_last_year: ClassVar[bool] = False  # of F or recruitment

    converged: bool
    reason: str = ""
    ssb: Array | None = None
    f: Array | None = None
    recruitment: Array | None = None
    by_region: Mapping[str, Array] = field(default_factory=dict)
    details: Mapping[str, float | str] = field(default_factory=dict)
    stock: AgeStock | None = None
    data: FisheryData | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)

    def last_year(self) -> dict[str, float]:
        """The last year's values, of whichever of "ssb", "f" and "recruitment" it has."""
        series = {"ssb": self.ssb, "f": self.f, "recruitment": self.recruitment}
        return {name: float(values[-1]) for name, values in series.items() if values is not None}

    def last_ssb_by_region(self) -> Array:
        """Tonnes [region]."""
        return np.asarray(self.by_region["ssb"][-1])

    def parameters(self) -> dict[str, float]:
        """The parameters that were estimated, by name, on their natural scales."""
        return {}

    def log_errors(self) -> dict[str, float]:
        """The standard errors of the logs of the last year's "ssb", "f" and "recruitment"."""
        return {}

    def residuals(self) -> pd.DataFrame | None:
        """Standardised residuals, as the columns series ("fleet.NAME" or "survey.NAME"), year,
        pearson, and is_total, which is false for a proportion."""
        return None

    def rescaled(self, factor: float) -> Self:
        """A copy with this multiple of the stock in its last year and in its projections."""
        twin = copy.copy(self)
        if self.ssb is not None:
            twin.ssb = np.append(self.ssb[:-1], factor * self.ssb[-1])
        if isinstance(self.stock, AgeStock):
            twin.stock = self.stock.rescaled(factor)
        return twin

    def with_all_ground_open(self) -> Self:
        """The estimate as it would be if its reference points and projections allowed for no
        closures."""
        return self

    def in_current_climate(self) -> Self:
        """The estimate as it would be if its projections had the rates of the coming year's
        climate."""
        return self

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        """An object with the reference ``f`` and the ``ssb`` that it gives."""
        return reference_points(self._stock(), reference or Reference(), self.data)

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        """The long run with no fishing: by its stock-recruit curve, or else at mean recruitment."""
        keys = reference or Reference()
        if isinstance(self.stock, AgeStock) and self.stock.curve != "mean":
            return float(points_at("unfished", self.stock, keys.average_years, 0.0).ssb)
        nearly = keys.model_copy(update={"basis": "spr", "spr_percent": NEARLY_UNFISHED})
        return float(self.reference_points(nearly).ssb) * 100 / NEARLY_UNFISHED

    def project(
        self,
        f: Sequence[Any],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        """Project the stock from the year after the data: at each full F or, where that is None, at
        each catch. It gives an object whose ``catch`` is an array [year, fleet]."""
        return project(self._stock(), f, catch, average_years)

    def numbers_at_size(self, area: Area) -> Array | None:
        """The numbers [size] in an area on the next 1 January, in any unit; None if the model
        cannot tell."""
        return None

    def whole_stock_f(self, average_years: int = 5) -> float:
        """The F on the stock as a whole at a full F of one, which is summed over regions."""
        return self.stock.whole_stock_f(average_years) if isinstance(self.stock, AgeStock) else 1.0

    def _stock(self) -> AgeStock:
        if self.stock is None:
            raise NotImplementedError(
                "this assessment gives no reference points or projections; "
                "use a rule that needs none"
            )
        return self.stock


class _Standard:
    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    def __getattr__(self, name: str) -> Any:
        usual = getattr(Estimate, name)
        given = getattr(type(self._estimate), name)
        if isinstance(usual, bool):
            return given if isinstance(given, bool) else usual
        if given is not usual and not _can_stand_for(given, usual):
            given = usual
        return partial(given, self._estimate)


def _can_stand_for(given: Any, usual: Callable[..., Any]) -> bool:
    if not inspect.isfunction(given):
        return False
    try:
        inspect.signature(given).bind(*inspect.signature(usual).parameters)
    except TypeError:
        return False
    return True


def standard(estimate: Estimate) -> Estimate:
    """An estimate's methods and flags, as Estimate means them. Where a subclass uses one of their
    names for something of its own, such as an array of `residuals`, the base class's answer is
    given."""
    return cast(Estimate, _Standard(estimate))


def reference_points(
    stock: AgeStock, reference: Reference, data: FisheryData | None = None, **options: Any
) -> ReferencePoints:
    """The reference points that a `Reference` asks for."""
    years = reference.average_years
    if reference.by_region and stock.geography.regions > 1:
        percent = None if reference.basis == "msy" else reference.spr_percent
        return regional_points(stock, percent, years, reference.years_of_recruitment, **options)
    if reference.basis == "msy":
        return msy_points(stock, years, **options)
    weights = None
    if isinstance(reference.weighting, list):
        weights = np.array(reference.weighting)
        if len(weights) != stock.geography.stocks or not weights.any():
            raise ValueError(f"weighting needs {stock.geography.stocks} weights, not all zero")
    elif reference.weighting != "recruitment" and data is not None and stock.geography.stocks > 1:
        by_region = np.zeros(len(data.regions))
        for series in data.fleets if reference.weighting == "catch" else data.surveys:
            known = series.total[~np.isnan(series.total)][-years:]
            by_region[data.regions.index(series.region)] += known.sum() / max(len(known), 1)
        weights = stock.geography.homes.sum(axis=1) @ by_region
    return spr_points(
        stock, reference.spr_percent, years, reference.years_of_recruitment, weights, **options
    )


def landed_shares(estimate: Estimate, data: FisheryData, years: int) -> tuple[Array, float]:
    """The landed shares of the catch that an estimate projects, as they have lately been: [fleet],
    and overall."""
    dead = np.array([np.nansum(fleet.total[-years:]) for fleet in data.fleets])
    landed = np.array([np.nansum(fleet.landings[-years:]) for fleet in data.fleets])
    if standard(estimate).projects_landings:
        dead = landed
    overall = float(ratio(landed.sum(), dead.sum(), 1))
    return ratio(landed, dead, overall), overall
