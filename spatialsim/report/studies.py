"""Case studies register themselves as entry points, and may add their own analysis to a report."""

from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from spatialsim.report.results import RunTables


@dataclass
class Study:
    """What a case study adds to its report. tables: written as CSV, by name. shown: tables for the
    page, by heading. figures: by file name, each with a title and a caption."""

    findings: list[str] = field(default_factory=list)
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    shown: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    figures: dict[str, tuple[str, str, "Figure"]] = field(default_factory=dict)


def cases() -> dict[str, Path]:
    """The folder of each installed case, by name."""
    return {
        point.name: Path(str(files(point.value)))
        for point in entry_points(group="spatialsim.cases")
    }


def analyse(name: str, results: "RunTables") -> Study:
    """An installed case's analysis. A name in stored results can select nothing else."""
    for point in entry_points(group="spatialsim.cases", name=name):
        if (cases()[name] / "analysis.py").exists():
            module: Any = import_module(f"{point.value}.analysis")
            study: Study = module.analyse(results)
            return study
    return Study()
