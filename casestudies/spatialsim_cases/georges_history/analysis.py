"""What the next twenty years would give under each way of closing ground."""

from spatialsim.report.results import Results
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import totals

MEASURES = {
    "catch_short": "Yield, short term (t)",
    "catch_long": "Yield, long term (t)",
    "catch_long_relative": "Against the first (%)",
    "ssb_long": "SSB (t)",
    "cpue_long": "Catch rate (kg a tow)",
    "p_shortfall": "Years short of the quota (%)",
}


def analyse(results: Results) -> Study:
    if not results.metrics["metric"].isin(MEASURES).any():
        return Study()
    return Study(shown={"Medians over the posterior": totals(results, MEASURES)})
