"""Our differences from the baseline beside the paper's statements. A range is given as its
middle."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.report.figures.canvas import GREY, MARKERS, colour, legend, panels
from spatialsim.report.results import Results
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import COLUMNS, published

DRAWN = {
    ("ssb_long_relative", "all"): "Long-term SSB (%)",
    ("catch_long_relative", "all"): "Long-term catch (%)",
    ("f_long_relative", "1"): "Long-term F in region 1 (%)",
}


def _differences(results: Results) -> Figure:
    table, procedures = results.metrics, results.manifest["scenarios"][0]["procedures"]
    figure, (axes,) = panels(1, len(DRAWN), 3.3, 3.8, sharey=True)
    for axis, ((metric, region), label) in zip(axes, DRAWN.items(), strict=True):
        chosen = table[(table["metric"] == metric) & (table["region"] == region)]
        for n, scenario in enumerate(results.scenarios):
            own = chosen[chosen["scenario"] == scenario].set_index("procedure").reindex(procedures)
            axis.errorbar(
                100 * own["value"],
                np.arange(len(own)) + 0.6 * ((n + 0.5) / len(results.scenarios) - 0.5),
                xerr=100 * own["monte_carlo_error"].fillna(0),
                fmt=MARKERS[n % len(MARKERS)],
                color=colour(n),
                markersize=4,
            )
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set(xlabel=label, ylim=(len(procedures) - 0.5, -0.5))
    axes[0].set_yticks(range(len(procedures)), procedures)
    legend(figure, results.scenarios)
    return figure


def analyse(results: Results) -> Study:
    table, rows = results.metrics, []
    for claim in published(__package__).itertuples():
        own = table[
            (table["metric"] == claim.metric)
            & (table["region"] == claim.region)
            & table["scenario"].isin([f"{claim.movement}_{h}" for h in claim.histories.split()])
            & table["procedure"].isin(claim.procedures.split(";"))
        ]
        rows += [
            (
                f"{claim.metric}; region {claim.region}; {row.scenario}; {row.procedure}",
                *(claim.published, row.value, row.monte_carlo_error),
            )
            for row in own.itertuples()
        ]
    caption = "Median differences from SpE Fix. Bars are one Monte Carlo error."
    return Study(
        tables={"published_comparison": pd.DataFrame(rows, columns=COLUMNS)},
        figures={"differences": ("Against the baseline", caption, _differences(results))},
    )
