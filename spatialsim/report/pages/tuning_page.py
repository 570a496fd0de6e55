"""The table and report of a search for one value."""

from pathlib import Path

from spatialsim.data.store import folders
from spatialsim.report.decision.objectives import MET, TOO_CLOSE, settling
from spatialsim.report.decision.tuning import Tuning
from spatialsim.report.figures import judging
from spatialsim.report.figures.canvas import Drawing
from spatialsim.report.pages.filling import write_page


def write(tuning: Tuning, out: Path) -> None:
    scenario, table = tuning.trials.experiment.scenario, tuning.table()
    folders.write_csv(out / "tuning.csv", table)
    drawing = Drawing("tuning", "The values tried", judging.tuning_curves, (tuning,))
    write_page(
        out / "report.html",
        "tuning.html",
        title=f"Tuning {tuning.trials.procedure}, in {scenario.name}",
        tuning=tuning,
        is_good=tuning.summary()["check"] in (MET, TOO_CLOSE),
        replicates=scenario.replicates,
        figure=drawing.carry_out(out, scenario.output.figure_formats),
        tried=table.assign(value=[f"{value:.12g}" for value in table["value"]]),
        settling=settling,
    )
