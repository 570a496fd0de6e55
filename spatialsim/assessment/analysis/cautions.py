"""What a user must be told of a fit, even one that converged."""

from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.assessment.analysis.tables import Analysis
from spatialsim.data.fishery.records import FisheryData

MOST_NAMED = 8
SHORTFALL = 0.001  # of a projected catch


def add_cautions(analysis: Analysis, keys: ModelFile) -> None:
    summary = analysis.summary
    data: FisheryData = analysis.estimate.data
    if not any((survey.total > 0).any() for survey in data.surveys):
        analysis.warn(
            "The fit has no index of abundance, so little tells it the size of the stock in its "
            "last years. Add a survey, and check the list of files that were left."
        )
    if at_bound := summary["at_bound"]:
        others = len(at_bound) - MOST_NAMED
        summary["notes"].append(
            "These parameters are at a bound, and the standard errors take them as fixed: "
            + ", ".join(at_bound[:MOST_NAMED])
            + (f" and {others} more." if others > 0 else ".")
        )
    if (projection := analysis.tables.get("projection")) is None:
        return
    for wanted, row in zip(
        keys.projection.total_catch, projection.to_dict("records"), strict=False
    ):
        if row["catch"] < (1 - SHORTFALL) * wanted:
            analysis.warn(
                f"A catch of {wanted:,.0f} cannot be taken in {row['year']}: even F = "
                f"{row['f']:.3g} gives {row['catch']:,.0f}. Lower projection.catch."
            )
