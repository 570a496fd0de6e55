"""The table and report of a search for one value."""

from pathlib import Path

import pandas as pd

from spatialsim.data.store import folders
from spatialsim.report.decision.objectives import MET, TOO_CLOSE, settling
from spatialsim.report.decision.tuning import Tuning
from spatialsim.report.figures import judging
from spatialsim.report.figures.canvas import Drawing
from spatialsim.report.pages.filling import write_page
from spatialsim.report.text import sentence


def _in_words(tuning: Tuning) -> pd.DataFrame:
    """What tuning.csv holds, with units and intervals."""
    rows = []
    judgements = tuning.tried[tuning.best]
    for place, judgement in enumerate(judgements):
        maximised = judgement.evidence.maximised_words
        is_alone = len(judgement.evidence.summary.stocks) == 1
        for value, standing in tuning.standings(place).items():
            row = {"Value": f"{value:.12g}"}
            if len(judgements) > 1:
                row["Scenario"] = judgement.evidence.name
            row[sentence(maximised.name)] = maximised.amount(standing.maximised)
            for test, cell in zip(judgement.tests, standing.cells, strict=True):
                name = test.name if is_alone else f"{test.name}: {test.stock}"
                row[name] = f"{test.words.amount(cell)}: {cell['verdict']}"
            outcome = "rejected" if tuning.outcomes[value].breach else "accepted"
            marked = {tuning.safest: "safest", tuning.value: "chosen"}
            rows.append(row | {"Outcome": marked.get(value, outcome)})
    return pd.DataFrame(rows)


def write(tuning: Tuning, out: Path) -> None:
    scenario = tuning.trials.experiment.scenario
    folders.write_csv(out / "tuning.csv", tuning.table())
    drawing = Drawing("tuning", "The values tried", judging.tuning_curves, (tuning,))
    write_page(
        out / "report.html",
        "tuning.html",
        title=f"Tuning {tuning.trials.procedure}, in {scenario.name}",
        tuning=tuning,
        is_good=tuning.summary()["check"] in (MET, TOO_CLOSE),
        replicates=scenario.replicates,
        figure=drawing.carry_out(out, scenario.output.figure_formats),
        tried=_in_words(tuning),
        settling=settling,
    )
