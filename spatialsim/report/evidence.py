"""What procedures are judged on: the metrics of one scenario, or those of a reference set."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.report.accuracy import NOT_FITTED
from spatialsim.report.intervals import WORST_YEAR, Sample
from spatialsim.report.stored import StoredRun
from spatialsim.report.summary import Summary, summarise
from spatialsim.scenario.judging import adds_over_stocks
from spatialsim.scenario.section import ALL
from spatialsim.scenario.weights import reference_sets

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

    def maximised(self, procedure: str) -> tuple[Row, Array]:
        """The metric to maximise, and its value in each replicate. Catch, SSB and money are summed
        over stocks, and other metrics averaged."""
        metric = self.summary.keys.maximise
        rows = [self.by_who.get((procedure, own, ALL, metric), {}) for own in self.summary.stocks]
        samples = [row["sample"] for row in rows if "value" in row]
        if not samples:
            return {}, np.zeros(0)
        combine = np.sum if adds_over_stocks(metric) else np.mean
        whole = samples[0]._replace(values=combine([own.values for own in samples], axis=0))
        return whole.described(metric), whole.by_replicate()


def _pooled(samples: list[Sample], weights: list[float], metric: str) -> Sample:
    """Only the replicates that all of them have."""
    shared = reduce(np.intersect1d, [own.replicates for own in samples])
    values = [own.values[np.isin(own.replicates, shared)] for own in samples]
    if metric.endswith(WORST_YEAR):
        years = max(own.shape[1] for own in values)
        padded = np.array(
            [
                np.pad(own, [(0, 0), (0, years - own.shape[1])], constant_values=np.nan)
                for own in values
            ]
        )
        total, known = (
            np.tensordot(weights, own, 1) for own in (np.nan_to_num(padded), ~np.isnan(padded))
        )
        return Sample(shared, ratio(total, known))
    each = [np.full(own.shape[1], w / own.shape[1]) for own, w in zip(values, weights, strict=True)]
    return Sample(shared, np.hstack(values), np.concatenate(each))


def _reference_set(name: str, members: list[Evidence], weights: list[float]) -> Evidence:
    rows = []
    for who in members[0].by_who:
        samples: list[Any] = [own.by_who.get(who, {}).get("sample") for own in members]
        if all(samples) and len((sample := _pooled(samples, weights, who[-1])).replicates):
            labels = {"scenario": name, **dict(zip(WHO, who, strict=True))}
            rows.append(labels | sample.described(who[-1]) | {"sample": sample})
    return Evidence(
        name=name,
        role="reference set",
        summary=members[0].summary,
        procedures=[
            p for p in members[0].procedures if all(p in own.procedures for own in members)
        ],
        rows=rows,
        weights={own.name: weight for own, weight in zip(members, weights, strict=True)},
    )


def gather(results: StoredRun) -> tuple[list[Summary], list[Evidence]]:
    """Every scenario that has a finished replicate; and after them, each reference set in which
    all have one."""
    levels = [own["levels"] for own in results.manifest["scenarios"]]
    sets = reference_sets(results.manifest["scenario"]["factors"], levels)
    members, found = {n for own in sets.values() for n in own}, dict[int, Evidence]()
    for n in (n for n, count in enumerate(results.finished) if count):
        summary = summarise(results, n, keeps_samples=n in members)
        role: Role = "in the reference set" if n in members else "robustness test"
        found[n] = Evidence(
            summary.name, role if sets else "scenario", summary, summary.procedures, summary.rows
        )
    pooled = [
        _reference_set(name, [found[n] for n in weights], list(weights.values()))
        for name, weights in sets.items()
        if weights.keys() <= found.keys()
    ]
    return [own.summary for own in found.values()], [*found.values(), *pooled]
