"""How good some blind forecasts were, beside forecasts that need no model."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.scenario.section import ALL

RIVALS = "last_survey", "mean_of_three"
BY_REGION = "by region"
FEWEST_ORIGINS = 5  # for an interval
RESAMPLES = 2000
SMALL_SHARE = (
    0.01  # of a series' mean, is added before logs are taken, for a survey may catch nothing
)


def log_errors(forecasts: pd.DataFrame, column: str) -> Array:
    """The log errors, ln(that column / observed)."""
    small = SMALL_SHARE * forecasts["observed"].mean() + 1e-300
    return np.asarray(np.log((forecasts[column] + small) / (forecasts["observed"] + small)), float)


def _mase(forecasts: pd.DataFrame, rival: str) -> dict[str, float]:
    """The mean absolute log error over the rival's, with a 90% interval. Neighbouring origins share
    a year, so the bootstrap takes them two at a time."""
    origin = np.unique(forecasts["origin"], return_inverse=True)[1]
    ours = np.bincount(origin, np.abs(log_errors(forecasts, "forecast")))
    theirs = np.bincount(origin, np.abs(log_errors(forecasts, rival)))
    lower = upper = np.nan
    if (count := len(ours)) >= FEWEST_ORIGINS:
        starts = np.random.default_rng(1).integers(count, size=(RESAMPLES, count // 2))
        picked = np.hstack([starts, starts + 1]) % count
        resampled = ratio(ours[picked].sum(axis=1), theirs[picked].sum(axis=1))
        lower, upper = np.quantile(resampled, [0.05, 0.95])
    name = f"mase_{rival}"
    return {
        name: float(ratio(ours.sum(), theirs.sum())),
        f"{name}_lower": lower,
        f"{name}_upper": upper,
    }


def _scores(forecasts: pd.DataFrame) -> dict[str, Any]:
    is_covered = forecasts["observed"].between(forecasts["lower"], forecasts["upper"])
    return {
        "origins": forecasts["origin"].nunique(),
        "forecasts": len(forecasts),
        **_mase(forecasts, RIVALS[0]),
        **_mase(forecasts, RIVALS[1]),
        "log_bias": float(log_errors(forecasts, "forecast").mean()),
        "coverage": float(is_covered.mean()),
    }


def skill_table(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The skill for each series, on the whole ground and then over its regions. Forecasts from fits
    that did not converge count too, since to leave them out would flatter the rest."""
    rows = []
    for series, its in forecasts.groupby("series", sort=False):
        is_whole = its["region"] == ALL
        for region, table in ((ALL, its[is_whole]), (BY_REGION, its[~is_whole])):
            if len(table):
                rows.append({"series": series, "region": region} | _scores(table))
    return pd.DataFrame(rows)


def in_words(skill: pd.DataFrame) -> list[str]:
    """A verdict on each series, by its first row."""
    verdicts = []
    for _, row in skill.drop_duplicates("series").iterrows() if len(skill) else ():
        errors = (
            f'The blind forecasts of "{row["series"]}" erred {row["mase_last_survey"]:.2f} times '
            f"as much as letting the last survey stand, and {row['mase_mean_of_three']:.2f} "
            "times as much as the mean of the last three."
        )
        if row["origins"] < FEWEST_ORIGINS:
            verdict = (
                f"No skill is shown, since that takes {FEWEST_ORIGINS} origins and this is from "
                f"{row['origins']}; ask for more with --hindcast."
            )
        elif all(row[f"mase_{rival}_upper"] < 1 for rival in RIVALS):
            verdict = "That shows skill, since both intervals are below one."
        elif any(row[f"mase_{rival}_lower"] > 1 for rival in RIVALS):
            verdict = "No skill is shown: they were worse than using no model."
        else:
            verdict = "No skill is shown, since a forecast with no model may be as good."
        verdicts.append(f"{errors} {verdict}")
    return verdicts
