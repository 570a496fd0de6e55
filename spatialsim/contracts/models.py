"""An operating model: the small core that every one has, and the abilities that some add."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.portions import Portions
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import GearRule, InSeason, Reference
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.streams import Streams
from spatialsim_kernels import Backend
from spatialsim_kernels.backends import MemoryNeeds


class AreaQuota(NamedTuple):
    """Tonnes and tows by gear, in some places of the seabed. A gear may lack either."""

    places: Array
    catch: Mapping[str, float]
    tows: Mapping[str, float]
    name: str = ""


@dataclass(frozen=True)
class Quotas:
    """What the fleets may take in one year, for stepping a model from :func:`start` by hand.

    Attributes:
        catch: For each stock, tonnes by fleet, in the order of its :class:`FisheryData`. A stock
            that is left out is fished as in the history, or as in the history's last year. A gear
            that is limited by its ``tows`` alone has an infinite catch.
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

    def check(self, gears: Mapping[str, Sequence[str]]) -> None:
        """Raise InputError unless they suit a model. gears: by stock, that of each fleet."""
        for key in ("catch", "tows", "areas"):
            require_known(f"Quotas.{key}", getattr(self, key), gears, "stock")
        for stock, by_gear in self.tows.items():
            require_known(f"Quotas.tows.{stock}", by_gear, gears[stock], "fleet")
            if not all(tows >= 0 for tows in by_gear.values()):
                raise InputError(f"Quotas.tows.{stock}: is negative or NaN; give 0 or more")
        for stock, given in self.catch.items():
            catch = np.ravel(np.asarray(given, float))
            fleets = gears[stock]
            if len(catch) not in (1, len(fleets), len(set(fleets))):
                raise InputError(
                    f"Quotas.catch.{stock}: has {len(catch)} values; give one for each of the "
                    f"{len(fleets)} fleets in its data"
                )
            if not (catch >= 0).all():
                raise InputError(f"Quotas.catch.{stock}: is negative or NaN; give 0 or more")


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

    def truth(self) -> pd.DataFrame:
        """A row for each year, stock and region, and the region "all"."""

    def observations(self, stock: str) -> FisheryData:
        """All that has been observed so far."""

    def yardstick(
        self, stock: str, reference: Reference, year: int | None = None
    ) -> dict[str, Levels]:
        """The true reference points, by region and for "all", from the model's own equilibrium
        under even fishing. If they follow the current climate, it is that of this year, or else of
        the next to be simulated."""

    def copy(self) -> Self:
        """An independent twin, which will meet the same random numbers."""


@runtime_checkable
class Knowable(Protocol):
    """An operating model that can reveal its truth."""

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = (), shared: bool = False
    ) -> Estimate:
        """Perfect knowledge, for a procedure that adds these closures. `shared` is as in Quotas."""

    def true_parameters(self, stock: str, data: FisheryData) -> dict[str, float]:
        """The true values of what a fit to these data might estimate, by the fit's names."""


@runtime_checkable
class Divisible(Protocol):
    """An operating model whose regions can be compared with fits that have wrong boundaries."""

    def region_extents(self) -> Array:
        """The regions' relative sizes, by which an estimate is shared among them."""

    def catch_at(self, stock: str, region: str, f: float) -> float:
        """What a region would have yielded in the last year, at this full F."""


@runtime_checkable
class Detailed(Protocol):
    """An operating model with more to store than its time series."""

    def details(self) -> dict[str, pd.DataFrame]:
        """Further tables, such as maps and tows, by name."""


@runtime_checkable
class Refittable(Protocol):
    """An operating model whose gear and surveys a procedure may change."""

    def regulate(self, rule: GearRule, stocks: Sequence[str]) -> None:
        """Change the gear that catches these stocks."""

    def watch(self, keys: InSeason, stocks: Sequence[str]) -> None:
        """From now on, shut areas within the year. stocks: those whose catch rate counts."""

    def resurvey(self, changes: Mapping[str, SurveyChange]) -> None:
        """Change or add surveys, by their names."""


@runtime_checkable
class Mapped(Protocol):
    """An operating model that knows where, within its regions, its data came from."""

    def portions_in(self, stock: str, area: Area) -> Portions:
        """The parts of its observations that belong to an area."""

    def observe_only_totals(self) -> None:
        """From now on, its observations need have nothing but catches, indices and logbooks."""


class RealHistory(NamedTuple):
    """A stock whose history is fitted to real landings, and to some `surveys` or series, of
    which `survey` is the first with stations, if any. Those are all the data of its years.
    `converged` is None if that is not known."""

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
    def warnings(self) -> list[str]: ...

    @property
    def can_project(self) -> bool:
        """Says whether perfect knowledge of it gives reference points and projections."""

    @property
    def regions_in_full_f(self) -> int:
        """The number of regions over which its true full F is summed."""

    def layout(self, stock: str) -> FisheryData:
        """Data of the right shape for the history, with every observation missing."""

    def areas(self, names: Sequence[str]) -> dict[str, Area]:
        """The ground cut up among these regions and named areas, with any that is left as "rest";
        or with no names, the whole ground as "all". A named area takes its ground from the regions
        that it lies in. Raises InputError."""

    def sizes(self) -> dict[str, str]:
        """What `spatialsim check` prints."""

    def expected_bytes(self, procedures: int) -> float:
        """Roughly, what one replicate holds in memory."""

    def expected_seconds(self, procedures: int) -> float:
        """Roughly, for one replicate on one core, without its assessments."""

    def needs(self, procedures: int = 1) -> MemoryNeeds | None:
        """What a worker asks of memory; or None if that is little, and a GPU is of no use."""

    def start(self, streams: Streams, backend: Backend, detailed: bool) -> OperatingModel:
        """A replicate at the start of its history. If `detailed`, it keeps maps and tows."""


@runtime_checkable
class Closable(Protocol):
    """A design whose ground can be closed."""

    def check_closure(self, closure: Closure) -> None:
        """Raise InputError for a closure that this model cannot apply."""

    def is_closed(
        self, fleet: DataSeries, closures: Sequence[Closure], year: int, area: Area
    ) -> bool:
        """Says whether a fleet is kept out of all that its region has of an area, for all of this
        year, by the scenario's closures and these."""


@runtime_checkable
class MappedDesign(Protocol):
    """A design whose models are `Mapped` and `Refittable`."""

    def with_closures_ahead(
        self, data: FisheryData, closures: Sequence[Closure], year: int
    ) -> FisheryData:
        """Data whose map says which ground is closed for good from this year."""

    def layout_in(self, stock: str, area: Area) -> Portions:
        """An area's portions of the `layout`."""

    def resurveyed(self, changes: Mapping[str, SurveyChange]) -> Design:
        """The design as a procedure with these surveys has it. Raises InputError."""

    def check_gear(self, rules: Sequence[GearRule], stocks: Sequence[str]) -> None:
        """Raise InputError for a change of gear that cannot be made."""

    def check_in_season(
        self, keys: InSeason, stocks: Sequence[str], areas: Collection[str]
    ) -> list[str]:
        """Warnings; or InputError for rules that cannot be kept.

        areas: those that have quotas."""

    def real_histories(self) -> list[RealHistory]: ...


def real_histories(design: Design) -> list[RealHistory]:
    return design.real_histories() if isinstance(design, MappedDesign) else []


def check_closure(design: Design, closure: Closure) -> None:
    if not isinstance(design, Closable):
        raise InputError("this operating model has no closures; give a region no catch instead")
    design.check_closure(closure)
