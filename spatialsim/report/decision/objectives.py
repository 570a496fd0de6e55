"""Which procedures meet the objectives, how those rank, and what to recommend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.report.metrics.accuracy import OFTEN, Trouble
from spatialsim.report.metrics.evidence import Evidence, Row
from spatialsim.report.metrics.intervals import lead, replicates_to_settle
from spatialsim.report.metrics.wording import Words, words_of
from spatialsim.report.stored import StoredRun
from spatialsim.report.text import quoted, sentence
from spatialsim.scenario.management.judging import OF_FITS, Objective, is_share
from spatialsim.scenario.section import ALL
from spatialsim.wording import listed

MET = "met"
NOT_MET = "not met"
TOO_CLOSE = "too close to call"
NO_VALUE = "no value"
NOT_APPLICABLE = "does not apply"
WORST_FIRST = NOT_MET, NO_VALUE, TOO_CLOSE, MET
COLUMNS = [
    "scenario",
    "role",
    "procedure",
    "objective",
    "stock",
    "region",
    "metric",
    "at_least",
    "at_most",
    "value",
    "lower_95",
    "upper_95",
    "verdict",
    "replicates",
    "replicates_needed",
    "overall",
    "rank",
    "limit_t",
    "of",
    "failed_share",
    "failure",
]


@dataclass(frozen=True)
class StockObjective:
    """An objective, for one stock."""

    name: str
    stock: str
    keys: Objective
    words: Words

    @property
    def limits(self) -> tuple[float, float]:
        low = self.keys.at_least
        high = self.keys.at_most
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def bounds(self) -> str:
        """Such as "at most 5%"."""
        bounds = {"at least": self.keys.at_least, "at most": self.keys.at_most}
        given = {words: limit for words, limit in bounds.items() if limit is not None}
        return " and ".join(
            f"{words} {self.words.exactly(limit)}" for words, limit in given.items()
        )

    @property
    def place(self) -> str:
        return self.stock + (f", {self.keys.region}" if self.keys.region != ALL else "")

    def on(self, evidence: Evidence, procedure: str) -> Row:
        """The metric's row, with the verdict: by its 95% interval."""
        keys = self.keys
        (floor, ceiling) = self.limits
        row = evidence.by_who.get((procedure, self.stock, keys.region, keys.measured), {})
        if keys.metric in OF_FITS and not evidence.is_fitted(procedure):
            return {"verdict": NOT_APPLICABLE}
        if "value" not in row:
            return {"verdict": NO_VALUE}
        low, high = (row[end if end in row else "value"] for end in ("lower_95", "upper_95"))
        if low >= floor and high <= ceiling:
            return row | {"verdict": MET}
        if high < floor or low > ceiling:
            return row | {"verdict": NOT_MET}
        nearest = min(self.limits, key=lambda limit: abs(limit - row["value"]))
        shares = row["sample"].summarised(keys.measured) if is_share(keys.metric) else None
        needed = replicates_to_settle(row, nearest, shares)
        return row | {"verdict": TOO_CLOSE, "replicates_needed": needed}


@dataclass(frozen=True)
class Standing:
    """One procedure: a cell for each test, and its row of the metric to maximise."""

    procedure: str
    cells: list[Row]
    maximised: Row

    @property
    def overall(self) -> str:
        verdicts = [cell["verdict"] for cell in self.cells]
        return next((status for status in WORST_FIRST if status in verdicts), MET)


class Judgement:
    """`ranked` are the procedures that meet every objective, the best first. There are none if
    a reason is given for which that must be `withheld`."""

    def __init__(
        self, evidence: Evidence, objectives: dict[str, Objective], withheld: str = ""
    ) -> None:
        self._withheld = withheld
        self.evidence = evidence
        self.maximise = evidence.summary.keys.maximise
        self.tests = [
            StockObjective(name, stock, keys, words_of(keys.measured, evidence.summary.keys))
            for name, keys in objectives.items()
            if evidence.summary.years.feedback or keys.metric in OF_FITS
            for stock in ([keys.stock] if keys.stock else evidence.summary.stocks)
        ]
        self.standings = [
            Standing(name, [t.on(evidence, name) for t in self.tests], evidence.maximised(name))
            for name in evidence.procedures
        ]
        passing = [
            standing for standing in self.standings if standing.overall == MET and not withheld
        ]
        self.ranked = [
            standing.procedure
            for standing in sorted(passing, key=lambda standing: -_worth(standing))
        ]

    def rank(self, procedure: str) -> int | None:
        return self.ranked.index(procedure) + 1 if procedure in self.ranked else None

    def rows(self) -> list[dict[str, Any]]:
        about = {"scenario": self.evidence.name, "role": self.evidence.role}
        troubles = self.evidence.troubles
        return [
            cell
            | test.keys.model_dump()
            | about
            | {"procedure": standing.procedure, "objective": test.name, "stock": test.stock}
            | {"overall": standing.overall, "rank": self.rank(standing.procedure)}
            | dict(
                zip(
                    ("failed_share", "failure"),
                    troubles.get(standing.procedure, (0, "")),
                    strict=True,
                )
            )
            for standing in self.standings
            for test, cell in zip(self.tests, standing.cells, strict=True)
        ]

    def trouble(self, procedure: str) -> Trouble | None:
        """A procedure's failures, if it failed often enough that its results are partly those of
        its fallback."""
        trouble = self.evidence.troubles.get(procedure)
        return trouble if trouble and trouble.share > OFTEN else None

    def _is_ahead(self, leader: str, rival: str) -> bool:
        rows = {standing.procedure: standing.maximised for standing in self.standings}
        if not (rows[leader] and rows[rival]):
            return False
        return lead(rows[leader]["sample"], rows[rival]["sample"], self.maximise).is_clear

    def recommendation(self) -> str:
        if self._withheld:
            return self._withheld
        is_a_benchmark = self.evidence.is_a_benchmark
        choices = [name for name in self.ranked if not is_a_benchmark(name)]
        doubtful = [
            standing
            for standing in sorted(self.standings, key=_worth, reverse=True)
            if standing.overall == TOO_CLOSE and not is_a_benchmark(standing.procedure)
        ]
        if choices:
            best = choices[0]
            doubtful = [
                standing for standing in doubtful if not self._is_ahead(best, standing.procedure)
            ]
            sentences = self._choice(best, choices[1:], is_final=not doubtful)
        else:
            kind = "procedure that could be followed" if self.ranked else "procedure"
            sentences = [
                f"No {kind} {'is shown to meet' if doubtful else 'meets'} every objective."
            ]
        sentences += map(_doubt, doubtful)
        if benchmarks := [name for name in self.ranked if is_a_benchmark(name)]:
            sentences.append(
                f"The benchmark {quoted(benchmarks)} passes too, but it must know the true stock."
                if choices
                else f"Only {quoted(benchmarks)} does, which needs the truth."
            )
        return " ".join(sentences)

    def _choice(self, best: str, rivals: list[str], is_final: bool) -> list[str]:
        opening = "Recommended" if is_final else "Best so far"
        words = self.evidence.maximised_words
        chosen = [best, *(name for name in rivals if not self._is_ahead(best, name))]
        amounts = [words.amount(self.evidence.maximised(name)) for name in chosen]
        if len(chosen) > 1:
            why = "Each meets every objective, and these replicates cannot tell which is best."
        elif rivals:
            why = "It meets every objective, and is clearly the best of those that do."
        else:
            why = "It is the one choice that meets every objective."
        behind = [name for name in rivals if name not in chosen]
        return [
            f"{opening}: {quoted(chosen, 'or')}. {why}",
            f"{sentence(words.name)}: {listed(amounts)}.",
            *([f"Next in rank: {quoted(behind, 'and then')}."] if behind else []),
            *(f"But “{name}” {self.trouble(name)}." for name in chosen if self.trouble(name)),
        ]


def _worth(standing: Standing) -> float:
    return float(standing.maximised.get("value", -np.inf))


def _doubt(doubtful: Standing) -> str:
    needs = [cell.get("replicates_needed", 0) for cell in doubtful.cells]
    return f"“{doubtful.procedure}” is too close to call; {settling(np.max(needs))}."


def settling(replicates: float) -> str:
    if np.isnan(replicates):
        return "it takes more replicates"
    if np.isinf(replicates):
        return "no number of replicates would settle it"
    return f"about {replicates:,.0f} replicates would settle it"


def judge(results: StoredRun, evidence: list[Evidence]) -> list[Judgement]:
    objectives = results.objectives_given
    found = (
        [
            Judgement(scenario_evidence, objectives, results.withheld)
            for scenario_evidence in evidence
        ]
        if objectives
        else []
    )
    return [judged for judged in found if judged.tests]


def objective_table(judgements: list[Judgement]) -> pd.DataFrame:
    """The table of objectives.csv."""
    table = pd.DataFrame(
        [row for judgement in judgements for row in judgement.rows()], columns=COLUMNS
    )
    return table.astype(
        {
            "at_least": float,
            "at_most": float,
            "limit_t": float,
            "rank": "Int64",
            "replicates": "Int64",
        }
    )


def conclusions(judgements: list[Judgement]) -> list[str]:
    """The conclusions of the reference sets if there are any, and else of every scenario."""
    sets = [judgement for judgement in judgements if judgement.evidence.role == "reference set"]
    lines = [
        (f"{judged.evidence.name}: " if len(judgements) > 1 else "") + judged.recommendation()
        for judged in sets or judgements
    ]
    for name in dict.fromkeys(name for judged in sets for name in judged.ranked):
        failed = [
            judgement.evidence.name
            for judgement in judgements
            if judgement.evidence.role == "robustness test"
            if any(
                each.procedure == name and each.overall == NOT_MET for each in judgement.standings
            )
        ]
        lines += [f"“{name}” fails the robustness test {quoted(failed)}."] if failed else []
    return lines
