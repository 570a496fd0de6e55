"""What a search for one value found: its table and its words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.management.search import Outcome, Search
from spatialsim.management.smoothing import Resampled, TuningCurve
from spatialsim.report.decision import objectives
from spatialsim.report.decision.objectives import (
    NOT_APPLICABLE,
    NOT_MET,
    Judgement,
    Standing,
    StockObjective,
)
from spatialsim.report.text import quoted
from spatialsim.scenario.experiment.trials import Trials
from spatialsim.scenario.section import ALL

RESAMPLES = 400
ROUNDING = 1e-12
SAFETY = "ssb_over_unfished_long"


def deciding(judgements: list[Judgement]) -> list[Judgement]:
    """The reference sets if there are any, and else every scenario."""
    return [
        judgement for judgement in judgements if judgement.evidence.role == "reference set"
    ] or judgements


def _standing(judgement: Judgement, procedure: str) -> Standing:
    return next(standing for standing in judgement.standings if standing.procedure == procedure)


def _breach(test: StockObjective, cell: dict[str, Any], sure: bool) -> float:
    """Relative to the limit."""
    if "value" not in cell:
        return 0.0 if cell["verdict"] == NOT_APPLICABLE else np.inf
    low = high = cell["value"]
    if sure:
        low, high = (cell.get(end, cell["value"]) for end in ("lower_95", "upper_95"))
    (floor, ceiling) = test.limits
    size = min(map(abs, test.limits)) or 1
    return np.inf if np.isnan(low) else float(max(floor - low, high - ceiling, 0) / size)


def outcome_of(judgements: list[Judgement], procedure: str, sure: bool) -> Outcome:
    standings = [_standing(judgement, procedure) for judgement in judgements]
    breach = sum(
        _breach(test, cell, sure)
        for judgement, standing in zip(judgements, standings, strict=True)
        for test, cell in zip(judgement.tests, standing.cells, strict=True)
    )
    worth = np.mean([standing.maximised.get("value", -np.inf) for standing in standings])
    return Outcome(breach if breach > ROUNDING else 0.0, float(worth))


def _stays_within(test: StockObjective, cell: dict[str, Any], sure: bool) -> Array:
    """Says for each resample whether a metric stays within its limits. A metric that keeps no
    sample stays as it is."""
    if "sample" not in cell or "value" not in cell:
        return np.full(RESAMPLES, _breach(test, cell, sure) <= ROUNDING)
    values = cell["sample"].resampled(test.keys.measured, RESAMPLES)
    (floor, ceiling) = test.limits
    below, above = (cell[end] - cell["value"] if sure else 0 for end in ("lower_95", "upper_95"))
    return np.asarray((values + below >= floor - ROUNDING) & (values + above <= ceiling + ROUNDING))


def resampled_outcome(judgements: list[Judgement], procedure: str, sure: bool) -> Resampled:
    is_feasible = np.ones(RESAMPLES, bool)
    worths = []
    for judgement in judgements:
        standing = _standing(judgement, procedure)
        for test, cell in zip(judgement.tests, standing.cells, strict=True):
            is_feasible &= _stays_within(test, cell, sure)
        worth = np.full(RESAMPLES, -np.inf)
        if sample := standing.maximised.get("sample"):
            worth = np.fmax(sample.resampled(judgement.maximise, RESAMPLES), worth)
        worths.append(worth)
    return Resampled(is_feasible, np.mean(worths, axis=0))


@dataclass
class Tuning:
    """`tried` has the judgements of the round in which each value ran, and `checks` those of the
    best on fresh replicates."""

    trials: Trials
    search: Search
    tried: dict[float, list[Judgement]]
    curve: TuningCurve
    sure: bool
    checks: list[Judgement] = field(default_factory=list)
    check_folder: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def outcomes(self) -> Mapping[float, Outcome]:
        return self.curve.outcomes

    @cached_property
    def best(self) -> float:
        return self.curve.best

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval of the value. One replicate gives none."""
        is_replicated = self.tried[self.best][0].evidence.replicates > 1
        return self.curve.interval() if is_replicated and self.value is not None else None

    def _least_ssb(self, value: float) -> float:
        """The lowest long-term share of the unfished SSB, over the stocks and the scenarios."""
        name = self.trials.name_of(value)
        rows = [
            judgement.evidence.by_who.get((name, stock, ALL, SAFETY), {})
            for judgement in self.tried[value]
            for stock in judgement.evidence.summary.stocks
        ]
        return float(min(row.get("value", -np.inf) for row in rows))

    @cached_property
    def safest(self) -> float | None:
        """The value that leaves the most SSB, of those that cannot be told from the best."""
        if self.value is None:
            return None
        return max([self.value, *self.curve.as_good_as_the_best()], key=self._least_ssb)

    @property
    def value(self) -> float | None:
        return None if self.outcomes[self.best].breach else self.best

    def standings(self, place: int) -> dict[float, Standing]:
        """The standings by value, in one of the deciding scenarios."""
        return {
            value: _standing(self.tried[value][place], self.trials.name_of(value))
            for value in sorted(self.tried)
        }

    def _checked(self, judgements: list[Judgement]) -> list[tuple[str, dict[str, Any]]]:
        procedure = self.trials.procedure
        return [
            (test.name, cell)
            for judgement in judgements
            for test, cell in zip(
                judgement.tests, _standing(judgement, procedure).cells, strict=True
            )
        ]

    def conclusions(self) -> list[str]:
        key = self.trials.key
        first = self.tried[self.best][0]
        span = f"from {self.search.low:g} to {self.search.high:g}"
        if self.value is None:
            broken = {
                test.name: None
                for place, judgement in enumerate(self.tried[self.best])
                for test, cell in zip(
                    judgement.tests, self.standings(place)[self.best].cells, strict=True
                )
                if _breach(test, cell, self.sure)
            }
            return [
                f"No value of {key} {span} meets every objective, of the {len(self.tried)} tried.",
                f"The nearest is {self.best:g}, which breaks {quoted(list(broken))}. "
                "Widen --between, "
                f"{'add replicates, ' if self.sure else ''}or change the procedure or the "
                "objectives.",
            ]
        among = ", while meeting the objectives" if first.tests else ""
        lines = [
            f"Tuned: {self.trials.name_of(self.value)} gives the most "
            f"{first.evidence.maximised_words.name}{among}."
        ]
        lines += self._doubt_in_words()
        if self.value in (self.search.low, self.search.high):
            lines.append(f"That is an end of the range {span}, so a wider one may do better.")
        if self._failures():
            lines.append(f"{self._failures()} assessments or rules failed in the trials.")
        return [*lines, *self._check_in_words()] if first.tests else lines

    def _doubt_in_words(self) -> list[str]:
        if self.interval is None or self.safest is None:
            return ["One replicate cannot say how sure that is."]
        low, high = self.interval
        lines = [f"Its 95% interval, among the values tried, is {low:g} to {high:g}."]
        if self.safest == self.best:
            return [*lines, "It is also the safest of the values that cannot be told from it."]
        words = self.tried[self.best][0].evidence.maximised_words
        safest, best = (
            words.amount({"value": self.outcomes[value].worth})
            for value in (self.safest, self.best)
        )
        return [
            *lines,
            f"The safest value that cannot be told from it is {self.safest:g}. That gives {safest} "
            f"against {best}, and leaves {self._least_ssb(self.safest):.0%} of the unfished SSB "
            f"against {self._least_ssb(self.best):.0%}.",
        ]

    def _failures(self) -> int:
        rounds = {
            id(j.evidence.summary): j.evidence.summary.fits
            for trial in self.tried.values()
            for j in trial
        }
        return sum(fits.failed + fits.failed_rules for fits in rounds.values())

    def _check_in_words(self) -> list[str]:
        cells = self._checked(deciding(self.checks))
        failed = [name for name, cell in cells if cell["verdict"] in (NOT_MET, objectives.NO_VALUE)]
        close = sorted({name for name, cell in cells if "replicates_needed" in cell})
        if failed:
            line = f"it does NOT meet {quoted(sorted(set(failed)))}. Tune with more replicates."
        elif close:
            verb = "is" if len(close) == 1 else "are"
            remedy = "" if self.sure else " To leave a margin, use --sure."
            line = (
                f"{quoted(close)} {verb} too close to call, as is usual for a value that is "
                f"tuned to a limit.{remedy}"
            )
        else:
            line = "it meets every objective."
        tests = [check for check in self.checks if check.evidence.role == "robustness test"]
        procedure = self.trials.procedure
        broken = [t.evidence.name for t in tests if _standing(t, procedure).overall == NOT_MET]
        robustness = [f"It fails the robustness test {quoted(broken)}."] if broken else []
        return [f"On fresh replicates {line}", *robustness]

    def summary(self) -> dict[str, Any]:
        verdicts = [
            _standing(check, self.trials.procedure).overall for check in deciding(self.checks)
        ]
        return {
            "procedure": self.trials.procedure,
            "key": self.trials.key,
            "value": self.value,
            "interval": self.interval,
            "safest": self.safest,
            "check": next(
                (status for status in objectives.WORST_FIRST if status in verdicts), None
            ),
            "check_folder": self.check_folder,
            "conclusions": self.conclusions(),
        }

    def table(self) -> pd.DataFrame:
        """A row for each value and deciding scenario."""
        rows = []
        for place, judgement in enumerate(self.tried[self.best]):
            is_alone = len(judgement.evidence.summary.stocks) == 1
            for value, standing in self.standings(place).items():
                row = {
                    "value": value,
                    "scenario": judgement.evidence.name,
                    "feasible": not self.outcomes[value].breach,
                    "chosen": value == self.value,
                    judgement.maximise: standing.maximised.get("value"),
                    "monte_carlo_error": standing.maximised.get("monte_carlo_error"),
                }
                for test, cell in zip(judgement.tests, standing.cells, strict=True):
                    name = f"{test.name}: " + (f"{test.stock}: " if not is_alone else "")
                    row |= {
                        name + test.keys.measured: cell.get("value"),
                        name + "verdict": cell["verdict"],
                    }
                row["smoothed"] = self.curve.smoothed[self.curve.values.index(value)]
                row["safest"] = value == self.safest
                rows.append(row)
        return pd.DataFrame(rows)
