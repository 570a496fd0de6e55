"""A run's stored results, read in parts so that memory does not follow the number of replicates."""

import html
import itertools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from spatialsim.data import archive, store
from spatialsim.errors import InputError, suggest

if TYPE_CHECKING:
    import xarray

REPLICATES_AT_ONCE = 50
DETAILED = ("maps", "tows", "triangles")  # kept for the first replicates only, and large
HEADLINE = [
    "catch_long",
    "ssb_long",
    "p_overfishing",
    "p_overfished",
    "catch_variation",
    "ssb_error",
    "convergence",
]


class Results:
    """The results in a folder. Tables are pandas DataFrames, and maps are xarray Datasets."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.manifest = store.read_marker(self.folder / store.MANIFEST)
        if not {"scenarios", "scenario", "replicates"} <= self.manifest.keys():
            raise InputError(
                f"{self.folder / store.MANIFEST}: is not a run's manifest; check the folder"
            )
        self.scenarios: list[str] = [scenario["name"] for scenario in self.manifest["scenarios"]]

    def _paths(self, scenario: int, most: int | None = None) -> Iterator[Path]:
        count = min(self.manifest["replicates"], most or self.manifest["replicates"])
        paths = (
            store.replicate_path(self.folder, scenario, replicate + 1) for replicate in range(count)
        )
        return filter(Path.exists, paths)

    @cached_property
    def finished(self) -> list[int]:
        """The number of stored replicates of each scenario."""
        return [sum(1 for _ in self._paths(n)) for n in range(len(self.scenarios))]

    def _stored(self, name: str, scenario: int) -> Iterator[pa.Table]:
        most = (
            self.manifest["scenario"]["output"]["detailed_replicates"] if name in DETAILED else None
        )
        found = (archive.unpack(path, name) for path in self._paths(scenario, most))
        return (table for table in found if table is not None)

    def parts(self, name: str, scenario: int | None = None) -> Iterator[pd.DataFrame]:
        """A table in pieces of whole replicates; for one scenario, by its index, or for all."""
        for index in range(len(self.scenarios)) if scenario is None else [scenario]:
            tables = self._stored(name, index)
            while batch := list(
                itertools.islice(tables, 1 if name in DETAILED else REPLICATES_AT_ONCE)
            ):
                batch = [table for table in batch if len(table)] or batch[:1]
                try:
                    yield pa.concat_tables(batch, promote_options="permissive").to_pandas()
                except (pa.ArrowInvalid, pa.ArrowTypeError):  # a plug-in's detail changed its type
                    yield pd.concat([table.to_pandas() for table in batch], ignore_index=True)

    def columns(self, name: str) -> list[str]:
        """Of a table in all scenarios. Only fits can differ from one replicate to the next."""
        most = None if name == "fits" else 1
        tables = (
            t
            for n in range(len(self.scenarios))
            for t in itertools.islice(self._stored(name, n), most)
        )
        return list(dict.fromkeys(column for table in tables for column in table.column_names))

    def table(self, name: str) -> pd.DataFrame:
        """A whole table: timeseries, fits, estimates, indices, stocks, boundary_errors or tows."""
        parts = list(self.parts(name))
        if not parts:
            raise InputError(
                f'{self.folder}: has no table "{name}"; it has timeseries, fits and, '
                "if they apply, others"
            )
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    @property
    def timeseries(self) -> pd.DataFrame:
        return self.table("timeseries")

    @property
    def fits(self) -> pd.DataFrame:
        return self.table("fits")

    @cached_property
    def metrics(self) -> pd.DataFrame:
        from spatialsim.report.summary import metric_table, summarise

        return metric_table([summarise(self, n) for n, count in enumerate(self.finished) if count])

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

    def _headline(self) -> Any:
        table = self.metrics[
            (self.metrics["region"] == "all") & self.metrics["metric"].isin(HEADLINE)
        ]
        return table.pivot_table("value", ["scenario", "stock", "procedure"], "metric", sort=False)

    def __repr__(self) -> str:
        return (
            f"Results({self.manifest['scenario']['name']!r} in {self.folder}: "
            f"{len(self.scenarios)} scenario(s), {sum(self.finished):,} replicates)"
        )

    def _repr_html_(self) -> str:
        table = (
            self._headline().to_html(float_format="{:,.4g}".format, max_rows=40)
            if any(self.finished)
            else ""
        )
        return f"<p>{html.escape(repr(self))}</p>{table}"
