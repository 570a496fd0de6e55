"""Assessments and control rules: the one method that each needs, and those that it may add."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.programs import Program
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.management.procedure import Procedure

TOPICS = (
    "catches",
    "indices",
    "efficiency",
    "pooling",
    "errors",
    "ages",
    "sizes",
    "biology",
    "tags",
    "stations",
)
TOTALS = "catches", "indices", "efficiency", "pooling"  # topics that need no samples to be taken
GIFTS = "projections", "residuals", "reference points by region", "sizes by region", "sizes by area"


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a plug-in needs and gives. It may return them from a method ``traits()``.

    Attributes:
        reads: The parts of the data that it uses, from "catches", "indices", "efficiency",
            "errors", "ages", "sizes", "biology", "tags" and "stations"; and "pooling", if it
            matters how the series are pooled. By default, all. A key that changes only what
            nothing reads draws a warning.
        areas: The regions and named areas that a rule wants in ``Situation.areas``. By default it
            gets those that its inner rules name, or else the regions. An empty list asks for none.
        rules: The tables of the rules that it is made of, by their keys. They are built, and handed
            to its method ``take(rules)``. Each has ``advise``, ``review``, ``describe`` and
            ``traits``, whether or not its own class does.
        gives: For an assessment, any of "projections", "residuals", "reference points by region",
            "sizes by region" and "sizes by area". By default, it is trusted to give them all.
        advises_by_area: Whether a rule gives each area its own advice, which leaves no total to
            apportion.
        sees_truth: Whether an assessment has ``reveal(true_estimate)`` in place of ``fit``.

    Example:
        >>> class Corner:
        ...     def traits(self):
        ...         return spatialsim.Traits(reads=["indices"], areas=["Corner"])
        >>> Corner().traits().areas
        ['Corner']
    """

    reads: Collection[str] = TOPICS
    areas: Sequence[str] | None = None
    rules: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    gives: Collection[str] = GIFTS
    advises_by_area: bool = False
    sees_truth: bool = False


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a plug-in will work with. Its methods ``review`` and ``describe`` get one before a run.

    Attributes:
        stock: The name of the species or stock.
        stocks: The names of all those in the operating model.
        gears: The names of all its gears, whichever stocks they catch.
        area: The ground that it is for, as in :class:`Situation`. It is None for all that the
            assessment covers.
        data: Data of the shape that it will get. Their values mean nothing.
        regional_data: The same before any pooling.
        procedure: The procedure's keys.
        assessment: The assessment's :class:`Traits`, or None if the procedure has none.
        fits: The number of parts of the ground that get a separate copy of the plug-in.
        regions_in_f: The number of regions over which the estimate's full F is summed.
        has_real_years: Whether the stock's history is fitted to real data.
        without_real_years: After a fitted history, the indices that have no data in its years.
        areas: A setup for each of the areas that the rule will be shown.

    Example:
        >>> class Surveyed:
        ...     def review(self, setup: spatialsim.Setup):
        ...         if not setup.data.surveys:
        ...             raise spatialsim.InputError("method: needs a survey; add one")
        ...         if setup.fits > 1:
        ...             yield "method: each region gets the whole catch"
    """

    stock: str
    stocks: tuple[str, ...]
    gears: tuple[str, ...]
    area: Area | None = None
    data: FisheryData
    regional_data: FisheryData
    procedure: Procedure
    assessment: Traits | None
    fits: int
    regions_in_f: int
    has_real_years: bool = False
    without_real_years: tuple[str, ...] = ()
    areas: Mapping[str, "Setup"] = field(default_factory=dict)

    def lacking_real_years(self, outcome: str, survey: str | None = None) -> list[str]:
        """A warning that ends in this outcome, if that survey, or any, has no real years."""
        lacking = [name for name in self.without_real_years if survey in (None, name)]
        if not lacking:
            return []
        start = f"method: the real years of {self.stock} have no"
        if self.procedure.data.index.endswith("cpue"):
            return [f'{start} logbooks, so {outcome}; use data.index = "survey"']
        names = ", ".join(lacking)
        return [f"{start} tows of {names}, so {outcome}; leave that out with data.drop_surveys"]


@runtime_checkable
class Assessment(Protocol):
    """A plug-in. It is built from its options in the scenario, as keyword arguments."""

    def fit(self, data: FisheryData, previous: Estimate | None) -> Estimate:
        """Fit the data. `previous` is this assessment's last converged estimate, if any."""


@runtime_checkable
class Oracle(Protocol):
    """What stands in for an assessment, if its traits say that it sees the truth."""

    def reveal(self, true_estimate: Estimate) -> Estimate: ...


class ControlRule(Protocol):
    """A plug-in, built from its options. Each replicate, stock and assessed area has its own."""

    def advise(self, situation: Situation) -> Advice: ...


class SelfDescribing(Protocol):
    """A plug-in may have any of these methods, and the built-in ones have them all."""

    def traits(self) -> Traits: ...

    def review(self, setup: Setup) -> Iterable[str]:
        """Raise InputError for what cannot work, and give a warning for what may not be meant.
        Each message starts with one of the plug-in's own keys."""

    def describe(self, setup: Setup) -> str:
        """What it does, as words that follow a subject: "takes 500 t a year". Semicolons part
        several actions."""


class InnerRule(ControlRule, SelfDescribing, Protocol):
    """Any rule, as the rule that is made of it gets it."""


class Composite(Protocol):
    """A rule whose traits name `rules`."""

    def take(self, rules: Mapping[str, InnerRule]) -> None: ...


@runtime_checkable
class Compiled(Protocol):
    """An assessment that compiles once for the longest series that it will get."""

    def reserve_years(self, count: int) -> None: ...

    def compile_for(self, data: FisheryData) -> None: ...


@runtime_checkable
class Timed(Protocol):
    """An assessment that can guess how long a fit will take."""

    def expected_seconds(self, data: FisheryData, years: int) -> float: ...


@runtime_checkable
class RunsProgram(Protocol):
    """A plug-in that runs another program, and keeps to the time limit by itself."""

    def gather(self, files: Files) -> Program:
        """Read the files that must travel to the workers."""

    def equip(self, program: Program) -> None:
        """Take them, on a worker."""

    def brief(self, seconds: float, request: dict[str, Any]) -> None:
        """Before each call, takes the procedure's time limit, and what the call is for."""
