"""What a control rule is shown, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from spatialsim.arrays import Array
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.closures import Closure

STALE_INDEX = "no_index_since"  # the detail by which a rule says that it had no new index
OLD_INDEX = "acted_on_index_of"  # and that it acted on one that was older than its interval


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
            what the fleets were allowed in it, or else the last known catch.
        last_catch: Last year's advice, within any limits on change and before anything was forgone
            on closed ground. At first it is the last known landings.
        areas: Each area as it is seen on its own, by name. They are the regions, unless the rule's
            :class:`Traits` name others. Each has its own ``situation``, its ``share`` of the stock,
            and an ``area`` with a ``ground_share`` and, on the seabed, a mask of ``places``.
        diagnostics: What the procedure's ``diagnostics`` found in this fit.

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
    diagnostics: Mapping[str, float] = field(default_factory=dict)


def if_old(year: int, situation: Situation) -> dict[str, float]:
    """The detail for a rule that goes by an index of this year. A lag in the data is meant."""
    return {OLD_INDEX: year} if situation.data.years[-1] - year >= len(situation.years) else {}


class AreaView(NamedTuple):
    """One area, as a rule sees it. share: of the stock that the assessment, or else the survey,
    puts in this area."""

    area: Area
    situation: Situation
    share: float


@dataclass(frozen=True)
class Advice:
    """What a control rule returns. Every fleet needs a catch, or tows, or both.

    Attributes:
        catch: Landings in tonnes, for each year that needs advice, or one amount for each. It may
            instead be an array [year, fleet] for the fleets of the situation's data, or a table of
            landings by gear. It is None if ``tows`` are the only limit, or if ``areas`` have the
            advice.
        closures: Any closures that the rule brings in.
        details: Further numbers or words, which become columns of fits.csv.
        tows: On the seabed, the effort of each gear in each of those years.
        areas: Advice for each of some regions or named areas, which must cover the ground. The
            name "rest" stands for all other ground.
        closed_catch: Whether the share of the stock in the ground that these ``closures`` shut is
            "moved" to the open ground or "forgone". Advice by area is never moved between areas.

    Example:
        >>> north = spatialsim.Closure(areas=["North"], first_year=2031, last_year=2032)
        >>> spatialsim.Advice([800.0, 800.0], closures=(north,)).closures[0].areas
        ['North']
        >>> mixed = spatialsim.Advice({"dredge": [800.0]}, tows={"rake": [5000]})
    """

    catch: Array | Mapping[str, Array] | None
    closures: tuple[Closure, ...] = ()
    details: Mapping[str, float | str] = field(default_factory=dict)
    tows: Mapping[str, Array] = field(default_factory=dict)
    areas: Mapping[str, "Advice"] = field(default_factory=dict)
    closed_catch: Literal["moved", "forgone"] = "moved"
