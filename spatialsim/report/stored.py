"""A run's stored results, read in parts so that memory does not follow the number of replicates."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pyarrow as pa
from pydantic import BaseModel, Field, ValidationError

from spatialsim.data.store import archive, folders
from spatialsim.errors import InputError
from spatialsim.scenario.experiment.reading import merged
from spatialsim.scenario.management.judging import UNCONVERGED, Metrics, Objective
from spatialsim.scenario.root import MOST_COMBINATIONS, MOST_REPLICATES, OptionalOutput, Years

REPLICATES_AT_ONCE = 50
# These are large, and kept for the first replicates only.
DETAILED = ("maps", "tows", "triangles", "cells", "close_view")


class _Scenario(BaseModel):
    output: OptionalOutput
    objectives: dict[str, Objective] = {}


class _Variant(BaseModel):
    name: str
    procedures: list[str]
    years: Years
    metrics: Metrics


class _Manifest(BaseModel):
    """The parts that decide what a report reads, writes and draws. It may be someone else's."""

    scenario: _Scenario
    scenarios: Annotated[list[_Variant], Field(min_length=1, max_length=MOST_COMBINATIONS)]
    replicates: Annotated[int, Field(ge=1, le=MOST_REPLICATES, strict=True)]


class StoredRun:
    """The manifest and the replicates in a folder."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        folders.refuse_links(self.folder)
        self.manifest = folders.read_marker(self.folder / folders.MANIFEST)
        try:
            _Manifest.model_validate(self.manifest)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(
                f"{self.folder / folders.MANIFEST}: is not a run's manifest, since {key} is "
                "missing or wrong; check the folder"
            ) from None
        self.scenarios: list[str] = [scenario["name"] for scenario in self.manifest["scenarios"]]

    @property
    def withheld(self) -> str:
        """Why no procedure may be recommended from these results, if so."""
        accepts = {
            scenario["name"]: scenario.get("metrics", {}).get("accept_unconverged_history")
            for scenario in self.manifest["scenarios"]
        }
        for history in self.manifest.get("histories", []):
            if history["converged"] is False and not accepts[history["scenario"]]:
                return f"The history of {history['stock']} {UNCONVERGED}."
        return ""

    @cached_property
    def objectives_given(self) -> dict[str, Objective]:
        stored = self.manifest["scenario"].get("objectives", {})
        return {name: Objective(**keys) for name, keys in stored.items()}

    def procedures_given(self, index: int) -> dict[str, dict[str, Any]]:
        """The keys of each procedure, in one scenario."""
        scenario = self.manifest["scenario"]
        for factor, level in self.manifest["scenarios"][index]["levels"].items():
            scenario = merged(scenario, scenario["factors"][factor][level])
        return dict(scenario["procedures"])

    def _paths(self, scenario: int, most: int | None = None) -> Iterator[Path]:
        count = min(self.manifest["replicates"], most or self.manifest["replicates"])
        paths = (
            folders.replicate_path(self.folder, scenario, replicate + 1)
            for replicate in range(count)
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
        """The columns of a table in all scenarios. Only fits can differ from one replicate to the
        next."""
        most = None if name == "fits" else 1
        tables = (
            t
            for n in range(len(self.scenarios))
            for t in itertools.islice(self._stored(name, n), most)
        )
        return list(dict.fromkeys(column for table in tables for column in table.column_names))
