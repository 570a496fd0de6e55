"""Fishing that was asked for and could not be done."""

import pandas as pd

from spatialsim.report.text import number
from spatialsim.scenario.root import Years
from spatialsim.scenario.section import ALL

NOTABLE = 0.01  # of the catch wanted


def _how_often(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


class Shortfalls:
    """Gathers one scenario's timeseries, a part at a time, and says what fell short."""

    def __init__(self, years: Years) -> None:
        self._years = years
        self._sums: list[pd.DataFrame] = []
        self._limits: dict[tuple[str, str], set[str]] = {}

    def add(self, part: pd.DataFrame) -> None:
        whole = part[part["region"] == ALL]
        in_history = whole["year"] < self._years.first_feedback
        once = ~in_history | (whole["procedure"] == whole["procedure"].iloc[0])
        whole = whole.assign(procedure=whole["procedure"].mask(in_history, ""), runs=1)[once]
        short = whole[whole["limit"] != ""]
        sums = short.groupby(["procedure", "stock", "year"], sort=False)
        self._sums.append(sums[["catch", "shortfall", "f", "runs"]].sum())
        for who, limits in short.groupby(["procedure", "stock"], sort=False)["limit"]:
            self._limits.setdefault(who, set()).update("; ".join(limits.unique()).split("; "))

    def warnings(self, replicates: int) -> list[str]:
        found = []
        sums = pd.concat(self._sums).groupby(level=[0, 1, 2], sort=False).sum()
        for (procedure, stock), years in sums.groupby(level=[0, 1], sort=False):
            catch, shortfall, _, runs = years.sum()
            limits = ", ".join(sorted(self._limits[procedure, stock]))
            amounts = (
                f"In those years {number(catch / runs)} t was taken of "
                f"{number((catch + shortfall) / runs)} t, on average"
            )
            is_notable = shortfall > NOTABLE * catch
            if not procedure:
                first = years.index.min()[2]
                last_catch, _, last_f, last_runs = years.sort_index().iloc[-1]
                how_often = _how_often(runs / replicates / self._years.history)
                span = f"in {how_often} of its years, from year {first} (limit: {limits})"
                found.append(
                    f"{stock}: the history's catch could not be taken {span}. {amounts}, and "
                    f"{number(last_catch / last_runs)} t in the last of them."
                    if is_notable
                    else f"{stock}: the history's fishing fell short {span}. In the last of them "
                    f"F was {number(last_f / last_runs)}, for {number(last_catch / last_runs)} t."
                )
            elif is_notable:
                how_often = _how_often(runs / replicates / self._years.feedback)
                found.append(
                    f"{stock}, under {procedure}: the quota could not be taken in "
                    f"{how_often} of managed years (limit: {limits}). {amounts}."
                )
        return found
