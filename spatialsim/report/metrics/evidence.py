"""What procedures are judged on: the metrics of one scenario, or those of a reference set."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np
import pandas as pd

from spatialsim.arrays import ratio
from spatialsim.report.metrics.accuracy import NOT_FITTED, Trouble
from spatialsim.report.metrics.intervals import WORST_YEAR, MetricSample
from spatialsim.report.metrics.summary import Summary, metric_table, summarise
from spatialsim.report.metrics.wording import Words, words_of
from spatialsim.report.stored import StoredRun
from spatialsim.scenario.experiment.weights import reference_sets
from spatialsim.scenario.management.judging import adds_over_stocks
from spatialsim.scenario.section import ALL

WHO = "procedure", "stock", "region", "metric"
Role = Literal["scenario", "reference set", "in the reference set", "robustness test"]
Row = dict[str, Any]


@dataclass(eq=False)
class Evidence:
    """`summary` is the scenario's, or a set's first member's. `weights` are by scenario."""

    name: str
    role: Role
    summary: Summary
    procedures: list[str]
    rows: list[Row]
    troubles: dict[str, Trouble]
    replicates: int
    weights: dict[str, float] = field(default_factory=dict)

    @cached_property
    def by_who(self) -> dict[tuple[str, ...], Row]:
        return {tuple(row[key] for key in WHO): row for row in self.rows}

    def is_fitted(self, procedure: str) -> bool:
        return self.summary.methods[procedure] not in NOT_FITTED

    def is_a_benchmark(self, procedure: str) -> bool:
        """Perfect knowledge is no choice, where a rule that could be followed is on offer."""
        perfect = [p for p in self.procedures if self.summary.methods[p] == "perfect-knowledge"]
        return procedure in perfect and bool(set(self.summary.ruled) - set(perfect))

    @property
    def maximised_words(self) -> Words:
        """The metric to maximise, with what is done over several stocks."""
        keys = self.summary.keys
        count = len(self.summary.stocks)
        words = words_of(keys.maximise, keys)
        every = "both" if count == 2 else f"all {count}"
        if count == 1:
            return words
        how = "" if adds_over_stocks(keys.maximise) else "mean of "
        return words._replace(name=f"{words.name}, {how}{every} species")

    def maximised(self, procedure: str) -> Row:
        """The metric to maximise, with its sample. In each replicate, catch, SSB and money are
        summed over stocks, and other metrics averaged."""
        metric = self.summary.keys.maximise
        rows = [
            self.by_who.get((procedure, stock, ALL, metric), {}) for stock in self.summary.stocks
        ]
        samples = [row["sample"] for row in rows if "value" in row]
        if not samples:
            return {}
        combine = np.sum if adds_over_stocks(metric) else np.mean
        whole: MetricSample = samples[0]._replace(
            values=combine([sample.values for sample in samples], axis=0)
        )
        return whole.described(metric) | {"sample": whole}


def _pooled(samples: list[MetricSample], weights: list[float], metric: str) -> MetricSample:
    """Each replicate's weighted mean, in the replicates that all of them have."""
    shared = reduce(np.intersect1d, [sample.replicates for sample in samples])
    by_year = metric.endswith(WORST_YEAR)
    values = [
        (sample.values if by_year else sample.by_replicate()[:, None])[
            np.isin(sample.replicates, shared)
        ]
        for sample in samples
    ]
    years = max(set_values.shape[1] for set_values in values)
    padded = np.array(
        [
            np.pad(set_values, [(0, 0), (0, years - set_values.shape[1])], constant_values=np.nan)
            for set_values in values
        ]
    )
    total, known = (
        np.tensordot(weights, array, 1) for array in (np.nan_to_num(padded), ~np.isnan(padded))
    )
    return MetricSample(shared, ratio(total, known))


def _pooled_troubles(members: list[Evidence], weights: list[float]) -> dict[str, Trouble]:
    found = {}
    for procedure in {name for member in members for name in member.troubles}:
        troubles = [member.troubles.get(procedure, Trouble(0, "")) for member in members]
        share = np.average([trouble.share for trouble in troubles], weights=weights)
        found[procedure] = Trouble(float(share), max(troubles).reason)
    return found


def _reference_set(name: str, members: list[Evidence], weights: list[float]) -> Evidence:
    rows = []
    for who in members[0].by_who:
        samples: list[Any] = [member.by_who.get(who, {}).get("sample") for member in members]
        if all(samples) and len((sample := _pooled(samples, weights, who[-1])).replicates):
            labels = {"scenario": name, **dict(zip(WHO, who, strict=True))}
            rows.append(labels | sample.described(who[-1]) | {"sample": sample})
    return Evidence(
        name=name,
        role="reference set",
        summary=members[0].summary,
        procedures=[
            p for p in members[0].procedures if all(p in member.procedures for member in members)
        ],
        rows=rows,
        troubles=_pooled_troubles(members, weights),
        replicates=min(member.replicates for member in members),
        weights={member.name: weight for member, weight in zip(members, weights, strict=True)},
    )


def metrics_of(evidence: list[Evidence]) -> pd.DataFrame:
    """The table of metrics.csv."""
    return metric_table([row for each in evidence for row in each.rows])


def gather(results: StoredRun) -> tuple[list[Summary], list[Evidence]]:
    """Every scenario that has a finished replicate; and after them, each reference set in which
    all have one."""
    levels = [scenario["levels"] for scenario in results.manifest["scenarios"]]
    sets = reference_sets(results.manifest["scenario"]["factors"], levels)
    members = {n for members in sets.values() for n in members}
    found = dict[int, Evidence]()
    for n in (n for n, count in enumerate(results.finished) if count):
        summary = summarise(results, n, keeps_samples=n in members)
        role: Role = "in the reference set" if n in members else "robustness test"
        found[n] = Evidence(
            name=summary.name,
            role=role if sets else "scenario",
            summary=summary,
            procedures=summary.procedures,
            rows=summary.rows,
            troubles=summary.troubles,
            replicates=summary.replicates,
        )
    pooled = [
        _reference_set(name, [found[n] for n in weights], list(weights.values()))
        for name, weights in sets.items()
        if weights.keys() <= found.keys()
    ]
    return [one_set.summary for one_set in found.values()], [*found.values(), *pooled]
