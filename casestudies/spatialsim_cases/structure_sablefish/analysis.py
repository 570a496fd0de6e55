"""The paper's convergence rates and cumulative scaled CAPE, for its 24 scenarios."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import COLUMNS, agreement, published

QUANTITIES = {"ssb": "SSB", "recruitment": "Recruitment", "f": "F", "staying": "Movement"}
RESAMPLES = 100


def paper_name(truth: str, procedure: str) -> str:
    estimator, _, form = procedure.partition(":")
    return ":".join([estimator, truth, *([form] if form and truth != "Uniform" else [])])


def _scaled_cape(estimates: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Our scaled CAPE for each scenario, and its error from resampling the replicates.

    The panmictic and fleets-as-areas fits are scored on the total, but for the latter's F.
    """
    whole = estimates["name"].str.startswith(("Panmictic", "FAA")[: 2 - (quantity == "f")])
    scored = estimates[whole == (estimates["area"] == "all")]
    scored = scored.assign(error=100 * (scored[quantity] / scored[f"true_{quantity}"] - 1))
    random = np.random.default_rng(0)
    capes = dict[tuple[str, str], Array]()
    for key, scored_rows in scored.dropna(subset="error").groupby(["name", "area"]):
        errors = scored_rows.pivot(index="replicate", columns="year", values="error").to_numpy()
        samples = np.vstack(
            [np.arange(len(errors)), random.integers(len(errors), size=(RESAMPLES, len(errors)))]
        )
        capes[key] = np.abs(np.median(errors[samples], axis=1)).sum(axis=1)
    if not capes:
        return pd.DataFrame(columns=["ours", "standard_error"], dtype=float)
    table = pd.DataFrame(capes).T
    sums = (table / table.max()).groupby(level=0).sum()
    return pd.DataFrame({"ours": sums[0], "standard_error": sums.iloc[:, 1:].std(axis=1)})


def analyse(results: RunTables) -> Study:
    if not results.columns("estimates"):
        return Study(["No fit converged, so there is nothing to compare."])
    estimates, fits = (
        table.assign(name=list(map(paper_name, table["scenario"], table["procedure"])))
        for table in (results.table("estimates"), results.fits)
    )
    theirs = published(__package__).set_index("scenario")
    parts = {}
    rates = (100.0 * fits["converged"]).groupby(fits["name"])
    found = {"convergence": rates.agg(ours="mean", standard_error="sem")}
    found |= {name: _scaled_cape(estimates, name) for name in QUANTITIES if name in estimates}
    for name, ours in found.items():
        paired = theirs[name].dropna().rename("published").to_frame().join(ours)
        label = name if name == "convergence" else f"scaled CAPE of {name}"
        parts[name] = paired.assign(quantity=f"{label}; " + paired.index)[COLUMNS]
    drawn = {title: parts[name] for name, title in list(QUANTITIES.items())[:3]}
    ranks = ", ".join(
        f"{title} {rows['ours'].corr(rows['published'], 'spearman'):.2f}"
        for title, rows in drawn.items()
    )
    shown = parts["ssb"].join(parts["convergence"]["ours"].rename("converged (%)"))
    caption = "Cumulative scaled CAPE in each scenario. Bars are one Monte Carlo error."
    return Study(
        findings=[f"Rank correlations of scaled CAPE with the published values: {ranks}."],
        tables={"published_comparison": pd.concat(parts.values())},
        shown={"Scaled CAPE of SSB": shown.drop(columns="quantity").reset_index()},
        figures={"published": ("Beside the published results", caption, agreement(drawn, True))},
    )
