"""Which of the values that replicates draw decides their outcome."""

import numpy as np
import pandas as pd

from spatialsim.report.metrics.intervals import CLEAR, WORST_YEAR
from spatialsim.report.metrics.summary import Summary, judged_metrics
from spatialsim.report.metrics.wording import words_of
from spatialsim.report.stored import StoredRun
from spatialsim.report.text import sentence
from spatialsim.scenario.management.judging import Metrics
from spatialsim.scenario.section import ALL

FEWEST_REPLICATES = 4
COLUMNS = [
    "scenario",
    "procedure",
    "stock",
    "region",
    "metric",
    "key",
    "rank_correlation",
    "by_chance",
    "replicates",
]


def _by_chance(replicates: int, keys: int) -> float:
    """The size that the largest of this many rank correlations passes one time in twenty."""
    from scipy.special import stdtrit

    t = stdtrit(replicates - 2, 1 - CLEAR / 2 / keys)
    return float(t / np.sqrt(replicates - 2 + t**2))


def driver_table(results: StoredRun, summary: Summary) -> pd.DataFrame:
    """Spearman's correlation of each draw with each metric that procedures are judged by."""
    if not results.manifest["scenarios"][summary.index].get("distributions"):
        return pd.DataFrame(columns=COLUMNS)
    draws = pd.concat(results.parts("draws", summary.index))
    draws = draws.pivot_table("value", "replicate", "key", sort=False)
    wanted = {
        (objective.measured, objective.region) for objective in results.objectives_given.values()
    }
    wanted |= {(metric, ALL) for metric in judged_metrics(results, summary.keys)}
    rows = []
    for row in (row for row in summary.rows if (row["metric"], row["region"]) in wanted):
        if (sample := row.get("sample")) is None:
            continue
        sample = sample.in_the_worst_year() if row["metric"].endswith(WORST_YEAR) else sample
        outcome = pd.Series(sample.by_replicate(), sample.replicates).dropna()
        if len(outcome) < FEWEST_REPLICATES or outcome.nunique() < 2:
            continue
        ranks = draws.loc[outcome.index].rank()
        found = ranks.loc[:, ranks.nunique() > 1].corrwith(outcome.rank())
        about = {"by_chance": _by_chance(len(outcome), draws.shape[1]), "replicates": len(outcome)}
        rows += [row | about | {"key": k, "rank_correlation": value} for k, value in found.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def in_words(table: pd.DataFrame, keys: Metrics) -> list[str]:
    """The drivers in words, for one stock: each metric's strongest driver, over the procedures."""
    found = []
    for (metric, region), metric_rows in table.groupby(["metric", "region"], sort=False):
        strength = metric_rows["rank_correlation"].abs().groupby(metric_rows["key"]).mean()
        key = strength.idxmax()
        name = words_of(metric, keys).name + (f" in {region}" if region != ALL else "")
        if strength[key] > metric_rows["by_chance"].mean():
            mean = metric_rows.loc[metric_rows["key"] == key, "rank_correlation"].mean()
            found.append(f"{sentence(name)} follows {key} most (rank correlation {mean:+.2f}).")
        else:
            found.append(f"No draw's effect on {name} stands out in these replicates.")
    return found
