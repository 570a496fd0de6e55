"""One scenario's results, boiled down to what the tables and figures need."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology.reference_points import LEAST_REFERENCE_WARNING, is_least_reference
from spatialsim.report.metrics import accuracy, performance
from spatialsim.report.metrics.intervals import MetricSample
from spatialsim.report.metrics.limits import Limit, limits_of
from spatialsim.report.metrics.shortfalls import Shortfalls
from spatialsim.report.stored import StoredRun
from spatialsim.scenario.management.judging import BETTER, MONEY, TERMED, Metrics
from spatialsim.scenario.root import Years
from spatialsim.scenario.section import ALL
from spatialsim.wording import listed

DRAWN = ("ssb", "catch", "f", "spr", "recruitment")
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
DRAWN_REPLICATES = 500  # figures use the first replicates; metrics use all
LARGEST_DIFFERENCE = 10
COLUMNS = [
    "scenario",
    "procedure",
    "stock",
    "region",
    "metric",
    "value",
    "monte_carlo_error",
    "lower_quartile",
    "upper_quartile",
    "replicates",
    "lower_95",
    "upper_95",
]


@dataclass
class Summary:
    """Units are (stock, region). bands: by quantity, [quantile, procedure, unit, year].
    values: by metric, [replicate, procedure, unit], for the first replicates. references: the
    median reference levels [unit, year]. errors: of the last year of each fit. first_errors: the
    quartiles by year of the first fits' errors. rows: of metrics.csv; those that are wanted again
    also have their `sample`. methods: each procedure's assessment. ruled: those with a rule.
    given: each procedure's keys. troubles: by procedure, for those that ever failed.
    status: SSB and F over their reference points, [replicate, procedure, unit, year of the long
    term]. differences: like the bands, of each replicate over its baseline, minus one."""

    index: int
    name: str
    procedures: list[str]
    units: list[tuple[str, str]]
    years: Years
    keys: Metrics
    replicates: int
    bands: dict[str, Array]
    references: dict[str, Array]
    values: dict[str, Array]
    errors: pd.DataFrame
    first_errors: pd.DataFrame
    fits: accuracy.FitCounts
    rows: list[dict[str, Any]]
    warnings: list[str]
    methods: dict[str, str]
    ruled: list[str]
    given: dict[str, dict[str, Any]]
    limits: list[Limit]
    troubles: dict[str, accuracy.Trouble]
    status: dict[str, Array]
    differences: dict[str, Array]
    parameter_errors: pd.DataFrame

    @property
    def stocks(self) -> list[str]:
        return list(dict.fromkeys(stock for stock, _ in self.units))

    @property
    def baseline(self) -> int:
        return self.keys.baseline_among(self.procedures)

    def total(self, stock: str) -> int:
        return self.units.index((stock, ALL))


def judged_metrics(results: StoredRun, keys: Metrics) -> list[str]:
    """The metrics by which procedures are ranked and held to account."""
    named = [objective.measured for objective in results.objectives_given.values()]
    return list(dict.fromkeys([keys.maximise, *(named or ["ssb_over_unfished_long"])]))


def _collapsed(series: dict[str, Array], wholes: list[int]) -> Array:
    """For each stock, the replicates whose reference SSB is held up by its floor."""
    if "spr_reference" not in series:
        return np.zeros(len(wholes), int)
    names = "ssb_reference", "spr_reference", "ssb_unfished"
    return np.asarray(is_least_reference(*(series[n][:, 0, wholes, 0] for n in names)).sum(axis=0))


def _dropped(rows: list[dict[str, Any]], replicates: int) -> Iterator[str]:
    """Warnings of the metrics that only some replicates have."""
    partial: dict[str, dict[str, int]] = defaultdict(dict)
    for row in (row for row in rows if 0 < row["replicates"] < replicates):
        lacking = partial[row["procedure"]]
        lacking[row["metric"]] = max(lacking.get(row["metric"], 0), replicates - row["replicates"])
    for procedure, lacking in partial.items():
        yield (
            f"under {procedure}, up to {max(lacking.values())} of {replicates} replicates have no "
            f"value for {listed(list(lacking))}, and are left out of those."
        )


def _differences(values: Array, baseline: int) -> Array:
    """Quantiles over replicates. Where the baseline has none of something, an equal amount is no
    difference, and any more counts as the largest."""
    usual = values[:, baseline, None]
    relative = ratio(values - usual, usual, np.where(values == usual, 0, LARGEST_DIFFERENCE))
    return np.asarray(np.quantile(np.minimum(relative, LARGEST_DIFFERENCE), QUANTILES, axis=0))


def _occasions(procedure: dict[str, Any], years: Years) -> int:
    """The number of occasions on which it is called for advice, in one replicate."""
    return max(math.ceil(years.feedback / procedure.get("interval_years", 1)), 1)


def summarise(results: StoredRun, index: int, keeps_samples: bool = False) -> Summary:
    scenario = results.manifest["scenarios"][index]
    years = Years(**scenario["years"])
    keys = Metrics(**scenario["metrics"])
    procedures = scenario["procedures"]
    baseline = keys.baseline_among(procedures)
    drawn: list[dict[str, Array]] = []
    found: list[dict[str, Array]] = []
    count = 0
    shortfalls = Shortfalls(years)
    numbers = list[int]()
    objectives = results.objectives_given
    collapsed = np.zeros(1, int)
    plotted = list(dict.fromkeys([*DRAWN, *(objective.of for objective in objectives.values())]))
    for part in results.parts("timeseries", index):
        units = list(
            dict.fromkeys(zip(part["stock"].tolist(), part["region"].tolist(), strict=True))
        )
        shortfalls.add(part)
        numbers += part["replicate"].unique().tolist()
        part["limit"] = part["limit"] != ""
        wanted = (*plotted, "f_reference", "ssb_reference", "limit", *performance.AGAINST_UNFISHED)
        names = [name for name in (*wanted, *performance.EXTRAS, *MONEY) if name in part]
        shape = -1, len(procedures), years.total, len(units)
        series = {name: part[name].to_numpy(float).reshape(shape).swapaxes(2, 3) for name in names}
        if count < DRAWN_REPLICATES:
            drawn.append(series)
        if years.feedback:
            found.append(
                performance.replicate_metrics(
                    series, years.feedback, keys, baseline, objectives.values()
                )
            )
        count += len(series["ssb"])
        wholes = [n for n, (_, region) in enumerate(units) if region == ALL]
        collapsed = collapsed + _collapsed(series, wholes)

    if found and keys.custom:
        for metrics, part in zip(found, results.parts("custom_metrics", index), strict=True):
            for name, rows_of_it in part.groupby("metric", sort=False):
                by_replicate = rows_of_it["value"].to_numpy(float)
                metrics[name] = by_replicate.reshape(-1, len(procedures), len(units), 1)

    def joined(parts: list[dict[str, Array]], name: str) -> Array:
        return np.concatenate([part[name] for part in parts])

    rows = list[dict[str, Any]]()
    values = {}
    replicates = np.array(numbers)
    judged = [*judged_metrics(results, keys), *BETTER]
    for metric in found[0] if found else ():
        every = joined(found, metric)
        values[metric] = every[:DRAWN_REPLICATES].mean(axis=-1)
        for p, u in np.ndindex(every.shape[1:3]):
            who = {
                "procedure": procedures[p],
                "stock": units[u][0],
                "region": units[u][1],
                "metric": metric,
            }
            sample = MetricSample(replicates, every[:, p, u])
            kept = {"sample": sample} if keeps_samples or metric in judged else {}
            rows.append(who | sample.described(metric) | kept)
    given = results.procedures_given(index)
    methods = {
        name: (procedure.get("assessment") or {}).get("method", "")
        for name, procedure in given.items()
    }
    fits = accuracy.FitCounts(results.parts("fits", index), methods)
    # Version 0.1 stored the true SSB beside this model's exploitable biomass.
    unlike = [name for name, method in methods.items() if method == "surplus-production"]
    estimates = (
        part.assign(true_ssb=part["true_ssb"].mask(part["procedure"].isin(unlike)))
        for part in results.parts("estimates", index)
    )
    last, first = accuracy.relative_errors(estimates, years.first_feedback - 1)
    rows += [*fits.metrics(), *accuracy.error_metrics(last, first, keys.error_tolerance)]
    parameter_errors = accuracy.parameter_errors(results.parts("parameters", index))
    rows += accuracy.parameter_metrics(parameter_errors)
    first_replicates = {name: joined(drawn, name) for name in drawn[0]}
    if len(first):
        first = (
            first.groupby([*accuracy.WHO, "year"], sort=False)[["ssb", "f", "recruitment"]]
            .quantile([0.25, 0.5, 0.75])
            .unstack()
        )
    floors = [
        f"{units[whole][0]}: in {many} of {count} replicates the reference F would more than halve "
        f"the recruits, {LEAST_REFERENCE_WARNING}."
        for whole, many in zip(wholes, collapsed, strict=True)
        if many
    ]
    return Summary(
        index=index,
        name=scenario["name"],
        procedures=procedures,
        units=units,
        years=years,
        keys=keys,
        replicates=count,
        bands={
            name: np.quantile(joined(drawn, name), QUANTILES, axis=0)
            for name in plotted
            if name in drawn[0] and np.isfinite(drawn[0][name]).any()
        },
        references={
            name: np.median(joined(drawn, f"{name}_reference")[:, 0], axis=0)
            for name in ("f", "ssb", "spr")
            if name in drawn[0]
        },
        warnings=[*shortfalls.warnings(count), *floors, *_dropped(rows, count)],
        given=given,
        limits=limits_of(objectives, first_replicates, units, keys),
        status={
            name: values[..., -max(min(keys.term_years, years.feedback), 1) :]
            for name, values in performance.yearly_status(first_replicates, keys).items()
        },
        differences={name: _differences(first_replicates[name], baseline) for name in TERMED},
        parameter_errors=parameter_errors,
        troubles=fits.troubles(
            {
                name: count * len(procedure.get("species") or wholes) * _occasions(procedure, years)
                for name, procedure in given.items()
            }
        ),
        methods=methods,
        ruled=[name for name in procedures if given[name].get("rule")],
        values=values,
        errors=last[last["replicate"] <= DRAWN_REPLICATES] if len(last) else last,
        first_errors=first,
        fits=fits,
        rows=[{"scenario": scenario["name"]} | row for row in rows],
    )


def metric_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The table of metrics.csv. A scaled CAPE is over the largest of its quantity in any scenario
    and region."""
    table = pd.DataFrame(rows, columns=COLUMNS)
    if not len(table):
        return table
    cape = table[table["metric"].str.endswith("_cape")]
    largest = cape.groupby(["metric", "stock"])["value"].transform("max")
    scaled = cape.assign(metric=cape["metric"] + "_scaled", value=cape["value"] / largest)
    return pd.concat([table, scaled], ignore_index=True) if len(scaled) else table
