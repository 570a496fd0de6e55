"""The result of `spatialsim fit`: one fit, or the separate fits of several regions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array

if TYPE_CHECKING:
    import xarray

    from spatialsim.assessment.analysis.tables import Analysis
    from spatialsim.data.fishery.records import FisheryData


Watcher = Callable[[dict[str, pd.DataFrame]], None]  # is shown an analysis's tables so far


@dataclass(frozen=True, repr=False)
class FitTables:
    """`summary` is fit.json. `tables` are the CSV files by name; each starts with the column
    `area`."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, areas: dict[str, "Analysis"], data: "FisheryData") -> Self:
        tables = {}
        for name in dict.fromkeys(name for area in areas.values() for name in area.tables):
            parts = {
                label: area.tables[name] for label, area in areas.items() if name in area.tables
            }
            tables[name] = (
                pd.concat(parts, names=["area"]).reset_index("area").reset_index(drop=True)
            )
        summaries = {label: area.summary for label, area in areas.items()}
        summary = dict(next(iter(summaries.values())))
        if len(areas) > 1:
            each = list(summaries.values())
            summary = {
                key: sum(part[key] for part in each)
                for key in ("nll", "seconds", "ssb", "recruitment", "aic")
            } | {
                "converged": all(part["converged"] for part in each),
                "reason": "; ".join(
                    f"{label}: {part['reason']}"
                    for label, part in summaries.items()
                    if part["reason"]
                ),
                "max_gradient": max(part["max_gradient"] for part in each),
                "years": summary["years"],
                "areas": summaries,
            }
            for kind in ("notes", "warnings"):
                summary[kind] = [
                    f"{label}: {note}" for label, part in summaries.items() for note in part[kind]
                ]
        summary |= {
            "notes": [*data.notes, *summary["notes"]],
            "readings": list(data.readings),
            "parameters": tables["parameters"].to_dict("records"),
        }
        return cls(summary, tables)

    @property
    def nll(self) -> float:
        """The negative log-likelihood."""
        return float(self.summary["nll"])

    @property
    def converged(self) -> bool:
        """If not, ``summary["reason"]`` says why."""
        return bool(self.summary["converged"])

    @property
    def ssb(self) -> pd.Series:
        """Spawning biomass by year, summed over stocks."""
        values: Array = np.asarray(self.summary["ssb"])
        return pd.Series(values, pd.Index(self.summary["years"], name="year"), name="ssb")

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's name, value, standard error and status."""
        return self.tables["parameters"]

    @property
    def numbers(self) -> "xarray.DataArray":
        """Numbers on 1 January: [year, stock, region, age]."""
        array: xarray.DataArray = (
            self.tables["numbers"]
            .set_index(["year", "stock", "region", "age"])["numbers"]
            .to_xarray()
        )
        return array

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else f"not converged ({self.summary['reason']})"
        return (
            f"FitResult({verdict}; nll {self.nll:.3f}; SSB {self.ssb.iloc[-1]:,.5g} in "
            f"{self.ssb.index[-1]}; "
            f"tables: {', '.join(self.tables)})"
        )
