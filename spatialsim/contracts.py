"""The contracts of the loop: operating model, assessment and control rule.

The fourth, FisheryData, is in spatialsim.data.fishery. A `stock` here is what is assessed and
given advice as one: each species on the seabed, or the whole of the regional model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.biology.projection import Projection, project
from spatialsim.biology.reference_points import ReferencePoints, msy_points, points_at, spr_points
from spatialsim.biology.regional_points import regional_points
from spatialsim.biology.stock import AgeStock
from spatialsim.data.fishery.records import FisheryData, Series
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import GearRule, Reference
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.streams import Streams
from spatialsim_kernels import Backend
from spatialsim_kernels.backends import Needs

NEARLY_UNFISHED = 99.9  # per cent of spawners per recruit
REST = "rest"  # the managed area that is left when the others are taken out
STALE_INDEX = "no_index_since"  # the detail by which a rule says that it had no new index


class ManagedArea(NamedTuple):
    """A region or a named area that has a rule or a closure of its own.

    region_shares: of its ground, by region. ground_share: its own, of all the ground.
    places: on the seabed, a mask over the places of the GroundMap.
    """

    name: str
    is_region: bool
    region_shares: Mapping[str, float]
    ground_share: float
    places: Array | None = None


def whole_regions(regions: Sequence[str], names: Sequence[str]) -> dict[str, ManagedArea]:
    """The managed areas of a model that has nothing smaller than its regions."""
    for name in (name for name in names if name not in regions):
        raise InputError(f'there is no region "{name}"; {suggest(name, regions)}')
    share = 1 / len(regions)
    found = {name: ManagedArea(name, True, {name: 1.0}, share) for name in names}
    if others := [region for region in regions if region not in names]:
        shares = dict.fromkeys(others, 1 / len(others))
        found[REST] = ManagedArea(REST, False, shares, share * len(others))
    return found


class AreaQuota(NamedTuple):
    """Tonnes and tows by gear, in some places of the seabed. A gear may lack either."""

    places: Array
    catch: Mapping[str, float]
    tows: Mapping[str, float]


@dataclass(frozen=True)
class Quotas:
    """What the fleets may take in one year, for stepping a model from :func:`start` by hand.

    Attributes:
        catch: For each stock, tonnes by fleet, in the order of its :class:`FisheryData`. A stock
            that is left out is fished as in the history, or as in the history's last year.
        shared: Whether each gear may take its total in any region.
        closures: The closures that are added to the scenario's own.
        tows: On the seabed, the effort that each stock allows each gear on the whole ground. With
            no catch for that stock, it is the only limit.
        areas: On the seabed, a stock's quotas in areas that cover the ground, in place of its catch
            and its tows. The loop uses this for rules that manage areas apart.

    Example:
        >>> model = spatialsim.start(small_scenario)
        >>> model.advance(spatialsim.Quotas({"fish": [1500.0]}))
        >>> model.truth()["catch"].round().tolist()
        [1500.0, 1500.0]
    """

    catch: Mapping[str, Array] = field(default_factory=dict)
    shared: bool = False
    closures: tuple[Closure, ...] = ()
    tows: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    areas: Mapping[str, Sequence[AreaQuota]] = field(default_factory=dict)


class Levels(NamedTuple):
    """The long run of one region when the stock is fished at the true reference point: its full F,
    SSB and landings (t), and its spawners per recruit as a share of unfished."""

    f: float
    ssb: float
    catch: float
    spr: float


class OperatingModel(Protocol):
    """One replicate of the simulated world."""

    @property
    def year(self) -> int:
        """The year that `advance` will simulate next."""

    def advance(self, quotas: Quotas | None = None) -> None:
        """Simulate one year."""

    def regulate(self, rule: GearRule, stocks: Sequence[str]) -> None:
        """Change the gear that catches these stocks."""

    def resurvey(self, changes: Mapping[str, SurveyChange]) -> None:
        """Change or add surveys, by their names."""

    def truth(self) -> pd.DataFrame:
        """A row for each year, stock and region, and the region "all"."""

    def observations(self, stock: str) -> FisheryData:
        """All that has been observed so far."""

    def observations_in(self, stock: str, area: ManagedArea) -> FisheryData:
        """What is known of an area that is not a region: its landings, and the survey there."""

    def observe_only_totals(self) -> None:
        """From now on, its observations need have nothing but catches, indices and logbooks."""

    def true_stock(self, stock: str) -> AgeStock:
        """The truth by age, with the fleets of its FisheryData."""

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = (), shared: bool = False
    ) -> "Estimate":
        """Perfect knowledge, for a procedure that adds these closures. `shared` is as in Quotas."""

    def true_parameters(self, stock: str, data: FisheryData) -> dict[str, float]:
        """The true values of what a fit to these data might estimate, by the fit's names."""

    def yardstick(self, stock: str, reference: Reference) -> dict[str, Levels]:
        """By region and for "all", from the model's own equilibrium under even fishing."""

    def reference_levels(self, stock: str, reference: Reference) -> dict[str, tuple[float, float]]:
        """The true reference F and SSB of each region, and of "all"."""

    def region_extents(self) -> Array:
        """The regions' relative sizes, by which an estimate is shared among them."""

    def catch_at(self, stock: str, region: str, f: float) -> float:
        """What a region would have yielded in the last year, at this full F."""

    def details(self) -> dict[str, pd.DataFrame]:
        """Further tables, such as maps and tows, by name."""

    def copy(self) -> Self:
        """An independent twin, which will meet the same random numbers."""


class RealHistory(NamedTuple):
    """A stock whose history is fitted to real landings, and to the tows of some `surveys`, of
    which `survey` is the first. Those are all the data of its years. `converged` is None if that
    is not known."""

    stock: str
    survey: str
    converged: bool | None
    notes: list[str]
    warnings: list[str]
    surveys: list[str]


class Design(Protocol):
    """An operating model with its files read and its fixed parts built. It can be pickled."""

    @property
    def stocks(self) -> tuple[str, ...]: ...

    @property
    def closures(self) -> list[Closure]:
        """Those that hold under every procedure."""

    def check_closure(self, closure: Closure) -> None:
        """Raise InputError for a closure that this model cannot apply."""

    def managed_areas(self, names: Sequence[str]) -> dict[str, ManagedArea]:
        """The ground cut up among these regions and areas, with any that is left as "rest". An
        area takes its ground from the regions that it lies in. Raises InputError."""

    def is_closed(
        self, fleet: Series, closures: Sequence[Closure], year: int, area: ManagedArea | None = None
    ) -> bool:
        """Whether a fleet is kept out of all its region, or of all an area, for all of this year,
        if a procedure adds these closures."""

    def with_closures_ahead(
        self, data: FisheryData, closures: Sequence[Closure], year: int
    ) -> FisheryData:
        """Data that say which ground is closed for good from this year, if they have a map."""

    def resurveyed(self, changes: Mapping[str, SurveyChange]) -> Self:
        """As a procedure with these surveys has it. Raises InputError."""

    def check_gear(self, rules: Sequence[GearRule], stocks: Sequence[str]) -> None:
        """The same for a change of gear."""

    @property
    def warnings(self) -> list[str]: ...

    @property
    def can_project(self) -> bool:
        """Whether perfect knowledge of it gives reference points and projections."""

    @property
    def regions_in_full_f(self) -> int:
        """The number of regions over which its true full F is summed."""

    def layout(self, stock: str) -> FisheryData:
        """Data of the right shape for the history, with every observation missing."""

    def real_histories(self) -> list[RealHistory]: ...

    def sizes(self, procedures: int = 1) -> dict[str, str]:
        """What `spatialsim check` prints."""

    def expected_seconds(self, procedures: int) -> float:
        """Roughly, for one replicate on one core, without its assessments."""

    def needs(self, procedures: int = 1) -> Needs | None:
        """What a worker asks of memory; or None if that is little, and a GPU is of no use."""

    def start(self, streams: Streams, backend: Backend, detailed: bool) -> OperatingModel:
        """A replicate at the start of its history. If `detailed`, it keeps maps and tows."""


@dataclass(eq=False)
class Estimate:
    """The result of an assessment. A failed fit is an Estimate too, with its reason.

    For the built-in F rules to use yours, subclass it, and override :meth:`reference_points` and
    :meth:`project`.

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
        """Those of "ssb", "f" and "recruitment" that it has."""
        series = {"ssb": self.ssb, "f": self.f, "recruitment": self.recruitment}
        return {name: float(values[-1]) for name, values in series.items() if values is not None}

    def last_ssb_by_region(self) -> Array:
        """Tonnes [region]."""
        return np.asarray(self.by_region["ssb"][-1])

    def parameters(self) -> dict[str, float]:
        """Those that were estimated, by name, on their natural scales."""
        return {}

    def log_errors(self) -> dict[str, float]:
        """The standard errors of the logs of the last year's "ssb", "f" and "recruitment"."""
        return {}

    def residuals(self) -> pd.DataFrame | None:
        """Standardised residuals, as the columns series ("fleet.NAME" or "survey.NAME"), year,
        pearson, and is_total, which is false for a proportion."""
        return None

    def rescaled(self, factor: float) -> Self:
        """The same, with this multiple of the stock in its last year and in its projections."""
        ssb, stock = self.ssb, self.stock
        return replace(
            self,
            ssb=None if ssb is None else np.append(ssb[:-1], factor * ssb[-1]),
            stock=stock and stock.rescaled(factor),
        )

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        """An object with the reference ``f`` and the ``ssb`` that it gives."""
        return reference_points(self._stock(), reference or Reference(), self.data)

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        """The long run with no fishing: by its stock-recruit curve, or else at mean recruitment."""
        keys = reference or Reference()
        if self.stock is not None and self.stock.curve != "mean":
            return float(points_at("unfished", self.stock, keys.average_years, 0.0).ssb)
        nearly = keys.model_copy(update={"basis": "spr", "spr_percent": NEARLY_UNFISHED})
        return float(self.reference_points(nearly).ssb) * 100 / NEARLY_UNFISHED

    def project(
        self,
        f: Sequence[Any],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        """From the year after the data: at each full F or, where that is None, at each catch. It
        gives an object whose ``catch`` is an array [year, fleet]."""
        return project(self._stock(), f, catch, average_years)

    def numbers_at_size(self, area: ManagedArea) -> Array | None:
        """[size] in an area on the next 1 January, in any unit; None if the model cannot tell."""
        return None

    def whole_stock_f(self, average_years: int = 5) -> float:
        """The F on the stock as a whole at a full F of one, which is summed over regions."""
        return 1.0 if self.stock is None else self.stock.whole_stock_f(average_years)

    def _stock(self) -> AgeStock:
        if self.stock is None:
            raise NotImplementedError(
                "this assessment gives no reference points or projections; "
                "use a rule that needs none"
            )
        return self.stock


def reference_points(
    stock: AgeStock, reference: Reference, data: FisheryData | None = None, **options: Any
) -> ReferencePoints:
    """The reference points that a `Reference` asks for."""
    years = reference.average_years
    if reference.by_region and stock.geography.regions > 1:
        percent = None if reference.basis == "msy" else reference.spr_percent
        return regional_points(stock, percent, years, reference.recruitment_years, **options)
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
        stock, reference.spr_percent, years, reference.recruitment_years, weights, **options
    )


class Assessment(Protocol):
    """A plug-in. It is built from its options in the scenario, as keyword arguments.

    It may also have `check(data)`, which raises InputError if it cannot fit data of that shape,
    and `reserve_years(count)`, which is told the longest series that it will get.
    """

    def fit(self, data: FisheryData, previous: Estimate | None) -> Estimate:
        """Fit the data. `previous` is this assessment's last converged estimate, if any."""


@dataclass(frozen=True)
class Situation:
    """What a control rule has to go on.

    Attributes:
        stock: The name of the species or stock.
        estimate: The assessment's result, or None if the procedure has no assessment.
        data: The data as the assessment saw them.
        regional_data: The same before any pooling.
        years: The years that need advice.
        catch_since: The landings of each year between the data and the advice, in tonnes. Each is
            the advice that was given for it, or else the last known catch.
        last_catch: Last year's total advice or, at first, the last known landings.
        areas: For a rule that manages areas apart, each area as it is seen on its own.

    Example:
        >>> class TenPerCentLess:
        ...     def advise(self, situation: spatialsim.Situation):
        ...         return spatialsim.Advice([0.9 * situation.last_catch] * len(situation.years))
        >>> rule = {"procedures.steady.rule": {"method": TenPerCentLess, "catch_t": "unset"}}
        >>> results = spatialsim.run(small_scenario, "less", settings=rule, workers=1, quiet=True)
        >>> advice = results.timeseries.query("replicate == 1 and region == 'all'")["advice"]
        >>> advice.pct_change().round(2).tail(2).tolist()
        [-0.1, -0.1]
    """

    stock: str
    estimate: Estimate | None
    data: FisheryData
    regional_data: FisheryData
    years: Array
    catch_since: tuple[float, ...]
    last_catch: float
    areas: Mapping[str, "AreaView"] = field(default_factory=dict)


class AreaView(NamedTuple):
    """share: of the stock that the assessment, or else the survey, puts in this area."""

    area: ManagedArea
    situation: Situation
    share: float


@dataclass(frozen=True)
class Advice:
    """What a control rule returns.

    Attributes:
        catch: Landings in tonnes, for each year that needs advice. It may instead be an array
            [year, fleet] for the fleets of the assessment's data, or None if ``tows`` are the only
            limit.
        closures: Any closures that the rule brings in.
        details: Further numbers or words, which become columns of fits.csv.
        tows: On the seabed, the effort of each gear in each of those years.
        areas: For a rule that manages areas apart, the advice for each of them.

    Example:
        >>> north = spatialsim.Closure(areas=["North"], first_year=2031, last_year=2032)
        >>> spatialsim.Advice([800.0, 800.0], closures=(north,)).closures[0].areas
        ['North']
    """

    catch: Array | None
    closures: tuple[Closure, ...] = ()
    details: Mapping[str, float | str] = field(default_factory=dict)
    tows: Mapping[str, Array] = field(default_factory=dict)
    areas: Mapping[str, "Advice"] = field(default_factory=dict)


class ControlRule(Protocol):
    """A plug-in, built from its options. Each replicate, stock and assessed area has its own."""

    def advise(self, situation: Situation) -> Advice: ...
