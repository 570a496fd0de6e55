"""Where advice was lost, or added to, on its way from the rule to the catch."""

import pandas as pd

from spatialsim.report.stored import StoredRun
from spatialsim.scenario.section import ALL

STAGES = {
    "limit_on_change": "Limit on change",
    "closed_ground": "Closed ground",
    "shares": "Fleets outside the advice",
    "implementation": "Implementation error",
}
WHO = ["procedure", "stock"]
ROUNDING = 1e-9  # of the advice


def _shortfalls(results: StoredRun, index: int, first_year: int) -> pd.Series:
    """Tonnes over all the managed years and replicates, by procedure and stock."""
    sums = [
        part[(part["region"] == ALL) & (part["year"] >= first_year)].groupby(WHO)["shortfall"].sum()
        for part in results.parts("timeseries", index)
    ]
    return pd.concat(sums).groupby(level=WHO).sum()


def loss_table(results: StoredRun, index: int) -> pd.DataFrame:
    """The table of losses for one scenario: the mean yearly advice, and what each stage added to
    it. It is empty if no rule advised, or if the results are from a release that did not store the
    stages."""
    sums = []
    years = []
    for part in results.parts("advice", index):
        by_who = part.groupby([*WHO, "unit"], sort=False)
        sums.append(by_who[["rule", *STAGES]].sum())
        years.append(part["year"].unique())
    if not sums:
        return pd.DataFrame()
    totals = pd.concat(sums).groupby(level=[*WHO, "unit"], sort=False).sum()
    changes = totals.diff(axis=1)[list(STAGES)]
    changes = changes.mask(changes.abs().le(ROUNDING * totals["rule"], axis=0), 0)
    shortfall = _shortfalls(results, index, first_year=years[0].min())
    table = changes.rename(columns=STAGES)
    table.insert(0, "Advised", totals["rule"])
    table["Allowed"] = totals["implementation"]
    table["Not caught"] = [
        shortfall[procedure, stock] if unit == "tonnes" else float("nan")
        for procedure, stock, unit in table.index
    ]
    table = table / (results.finished[index] * len(years[0]))
    return table.rename_axis(["Procedure", "Species", "Unit"]).reset_index()
