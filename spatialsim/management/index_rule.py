"""The built-in control rule that follows the abundance indices."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from spatialsim.contracts.advice import STALE_INDEX, Advice, Situation, if_old
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.errors import InputError
from spatialsim.scenario.management.slips import AS_A_MULTIPLIER, too_large
from spatialsim.scenario.section import Count, NonNegative, Section


class IndexRule(Section):
    """Advice from the indices alone, with no assessment. Several indices are averaged in logs, by
    the ground that each covers, in the years that have them all. Advice stands until there is a new
    such year. A new index is left out until it has enough years, and `fits.csv` names it under
    `indices_left_out`."""

    kind: Literal["ratio", "slope", "harvest-rate"] = "ratio"
    """Multiply the last advice by the recent mean index over the earlier mean; or by one plus the
    slope of the log index; or take the same catch per unit of index as in the earlier years."""
    recent_years: Count = 2
    """The recent years, for the ratio and the harvest rate."""
    earlier_years: Count = 3
    """The years before those. For the harvest rate they stay as at the first advice. The slope is
    fitted to both spans."""
    gain: NonNegative = Field(default=1)
    """The power of the ratio, the multiplier of the slope, or that of the harvest rate."""
    _rate: float | None = None
    _indices_of_the_rate: list[str] | None = None
    _latest_year: int | None = None

    def traits(self) -> Traits:
        return Traits(reads=("catches", "indices", "pooling"), areas=())

    def review(self, setup: Setup) -> Iterator[str]:
        if not setup.data.surveys:
            raise InputError("method: this rule needs an index; add a survey, or set data.index")
        yield from too_large({"gain": self.gain}, AS_A_MULTIPLIER)
        span = self.recent_years + self.earlier_years
        if not (setup.assessment and setup.assessment.sees_truth):
            yield from setup.lacking_real_years(
                f"the rule fails, and the last catch stands, until it has {span} managed years"
            )

    def describe(self, setup: Setup) -> str:
        return "moves the catch with the abundance index"

    def _usable(self, data: FisheryData) -> tuple[list[DataSeries], list[str]]:
        """The indices to go by, and the names of those left out."""
        span = self.recent_years + self.earlier_years
        found = [survey for survey in data.surveys if (survey.total > 0).any()]
        years = [int(np.isfinite(survey.total).sum()) for survey in found]
        usable = [survey for survey, count in zip(found, years, strict=True) if count >= span]
        if self._indices_of_the_rate is not None:  # one more would change the rate's units
            usable = [survey for survey in usable if survey.name in self._indices_of_the_rate]
        if not usable:
            longest = max(years, default=0)
            raise ValueError(f"the index has only {longest} of the {span} years needed")
        names = {survey.name for survey in usable}
        return usable, [survey.name for survey in found if survey.name not in names]

    def advise(self, situation: Situation) -> Advice:
        data = situation.data
        span = self.recent_years + self.earlier_years
        indices, left_out = self._usable(data)
        values = np.array([survey.total for survey in indices])
        known = np.flatnonzero(~np.isnan(values).any(axis=0))[-span:]
        if len(known) < span:
            raise ValueError(f"the index has only {len(known)} of the {span} years needed")
        latest = int(data.years[known[-1]])
        details: dict[str, Any] = {"indices_left_out": ", ".join(left_out)} if left_out else {}
        if latest == self._latest_year:
            details[STALE_INDEX] = latest
            if self.kind != "harvest-rate":
                return Advice(np.full(len(situation.years), situation.last_catch), details=details)
        km2 = [survey.km2 or 0 for survey in indices]
        with np.errstate(divide="ignore"):
            logs = np.log(values[:, known])
        index = np.exp(np.average(logs, axis=0, weights=km2 if all(km2) else None))
        earlier = index[: self.earlier_years].mean()
        recent = index[self.earlier_years :].mean()
        if self.kind == "harvest-rate":
            if self._rate is None:
                catches = np.nansum([fleet.landings[known] for fleet in data.fleets], axis=0)
                self._rate = float(catches[: self.earlier_years].mean() / earlier)
                self._indices_of_the_rate = [survey.name for survey in indices]
            catch = self.gain * self._rate * recent
        elif self.kind == "ratio":
            catch = situation.last_catch * (recent / earlier) ** self.gain
        else:
            slope = np.polyfit(data.years[known], np.log(index), 1)[0]
            catch = situation.last_catch * max(1 + self.gain * slope, 0)
        self._latest_year = latest
        details |= if_old(latest, situation)
        return Advice(np.full(len(situation.years), catch), details=details)
