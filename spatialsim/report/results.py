"""A run's results, as a user opens them."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from spatialsim.errors import InputError, suggest
from spatialsim.report.stored import StoredRun

if TYPE_CHECKING:
    import xarray


class RunTables(StoredRun):
    """The results in a folder. Tables are pandas DataFrames, and maps are xarray Datasets."""

    def table(self, name: str) -> pd.DataFrame:
        """A whole table: timeseries, fits, advice, in_season, estimates, indices, stocks,
        boundary_errors, draws, parameters or tows."""
        parts = list(self.parts(name))
        if not parts:
            raise InputError(
                f'{self.folder}: has no table "{name}"; it has timeseries, fits and, '
                "if they apply, others"
            )
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    @property
    def timeseries(self) -> pd.DataFrame:
        """The truth by procedure, replicate, year, stock and region, as in timeseries.csv."""
        return self.table("timeseries")

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each assessment, whether or not it converged, as in fits.csv."""
        return self.table("fits")

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """Each procedure's performance with its Monte Carlo error, as in metrics.csv."""
        from spatialsim.report.metrics.evidence import gather, metrics_of

        return metrics_of(gather(self)[1])

    @cached_property
    def objectives(self) -> pd.DataFrame:
        """Each procedure's verdict on each objective, and its rank, as in objectives.csv."""
        from spatialsim.report.decision.objectives import judge, objective_table
        from spatialsim.report.metrics.evidence import gather

        return objective_table(judge(self, gather(self)[1]))

    def maps(self, scenario: str | None = None) -> "xarray.Dataset":
        """Yearly maps of the first replicates of a seabed scenario; by default of the first
        scenario."""
        from spatialsim.report.netcdf import map_dataset

        if scenario is not None and scenario not in self.scenarios:
            raise InputError(
                f'there is no scenario "{scenario}"; {suggest(scenario, self.scenarios)}'
            )
        index = self.scenarios.index(scenario) if scenario else 0
        triangles = next(self.parts("triangles", index), None)
        if triangles is None:
            raise InputError(f"{self.folder}: has no maps; only the seabed model makes them")
        return map_dataset(pd.concat(self.parts("maps", index)), triangles)

    def __repr__(self) -> str:
        return (
            f"Results({self.manifest['scenario']['name']!r} in {self.folder}: "
            f"{len(self.scenarios)} scenario(s), {sum(self.finished):,} replicates)"
        )
