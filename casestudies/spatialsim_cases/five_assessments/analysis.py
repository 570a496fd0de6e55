"""Our medians beside those read from the authors' figures."""

import pandas as pd

from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import COLUMNS, agreement, comparable, median, published


def analyse(results: RunTables) -> Study:
    metrics = results.metrics.drop_duplicates(["metric", "region", "procedure"])
    metrics = metrics.set_index(["metric", "region", "procedure"]).sort_index()
    fits = results.fits
    last = fits[fits["converged"].astype(bool) & (fits["year"] == fits["year"].max())]
    claims, findings = comparable(published(__package__), results, published_baseline="SpE")
    rows = []
    for metric, region, procedure, value in claims.itertuples(index=False):
        if (metric, region, procedure) in metrics.index:
            ours = tuple(metrics.loc[(metric, region, procedure), ["value", "monte_carlo_error"]])
        else:  # a parameter of the last fit
            chosen_rows = last[
                (last["procedure"] == procedure) & last["area"].isin([region, "all"])
            ]
            names = [name for name in (metric, f"{metric}.{region}") if name in chosen_rows]
            ours = median(chosen_rows[names].stack().dropna())
        rows.append((f"{metric}; region {region}; {procedure}", value, *ours))
    table = pd.DataFrame(rows, columns=COLUMNS)
    groups = {
        "Catch and SSB (t)": "(?:catch|ssb)_(?:short|long);",
        "Differences from SpE": "_relative;",
        "Estimated standard deviations": "_sd;",
    }
    panels = {
        title: table[table["quantity"].str.contains(pattern)] for title, pattern in groups.items()
    }
    figure = agreement({title: shown for title, shown in panels.items() if len(shown)})
    caption = "Medians over replicates. Bars are one Monte Carlo error, and the line is equality."
    return Study(
        findings=findings,
        tables={"published_comparison": table},
        figures={"published": ("Beside the published results", caption, figure)},
    )
