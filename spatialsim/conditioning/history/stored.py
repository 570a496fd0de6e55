"""A fitted history as one file of arrays, and new draws from it. Reading it never runs code."""

import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters
from spatialsim.conditioning.spacetime.prior import Kind, natural
from spatialsim.data import store
from spatialsim.errors import InputError
from spatialsim.scenario.root import FORMAT_VERSION

FIELDS = "recruitment", "mortality"
KINDS: tuple[Kind, ...] = "log_sd", "range", "persistence"


class FieldValues(NamedTuple):
    log_sd: float
    range_m: float
    persistence: float


class Draw(NamedTuple):
    """One history, by patch. numbers: [year + 1, patch, size], per m² on each 1 January.
    spawning_numbers: [year, size], in all. habitat: [patch], the log of the median recruits, less a
    constant. efficiency: the factor on the survey's."""

    parameters: Parameters
    numbers: Array
    spawning_numbers: Array
    habitat: Array
    efficiency: float
    fields: dict[str, FieldValues]


class RealStations(NamedTuple):
    """year, place, area (m²) and total: [station]. counts: [station, size], in the model's sizes;
    zero if not measured. lot_kg: what one of the total weighs, or zero if it is an animal."""

    year: Array
    place: Array
    area: Array
    total: Array
    counts: Array
    lot_kg: float


@dataclass(frozen=True, eq=False)
class StoredHistory:
    """edges: of the sizes, in mm. centres [place, xy], region and patch [place]: the fit's ground.
    landings_t: [region, year]. totals, members: the landings as they were fitted.

    centre: [patch, parameter], and then the logs of the habitat and of the efficiency's factor.
    deviations: [draw, patch, the same]. field_mean and field_covariance: of the log or atanh of
    each of KINDS for each of FIELDS, which is at most field_most.
    """

    years: Array
    edges: Array
    regions: Array
    gear: str
    centres: Array
    region: Array
    patch: Array
    dynamics: Dynamics
    stations: RealStations
    landings_t: Array
    totals: Array
    members: Array
    centre: Array
    deviations: Array
    field_mean: Array
    field_covariance: Array
    field_most: Array

    def draw(self, random: np.random.Generator, spawning_step: int) -> Draw:
        """Any mixture of the stored deviations whose weights have length one is a posterior draw,
        so they never run out."""
        weights = random.standard_normal(len(self.deviations))
        weights = (weights / np.linalg.norm(weights)).astype(self.deviations.dtype)
        values = self.centre + np.tensordot(weights, self.deviations, 1)
        parameters = self.dynamics.taking(values[:, None, :-2], self.totals, self.members)
        years = list(self.dynamics.run(parameters))
        noise = random.standard_normal(len(self.field_mean))
        logs = self.field_mean + np.linalg.cholesky(self.field_covariance) @ noise
        logs = np.minimum(logs, self.field_most)
        return Draw(
            parameters=self.dynamics.split(parameters[:, 0]),
            numbers=np.array([years[0].numbers[0], *(year.numbers[-1] for year in years)])[:, :, 0],
            spawning_numbers=np.array(
                [self.dynamics.area @ year.numbers[spawning_step][:, 0] for year in years]
            ),
            habitat=values[:, -2],
            efficiency=float(np.exp(values[0, -1])),
            fields={
                name: FieldValues(*(float(natural(*pair)) for pair in zip(KINDS, own, strict=True)))
                for name, own in zip(FIELDS, logs.reshape(len(FIELDS), -1), strict=True)
            },
        )

    def write(self, path: Path) -> None:
        arrays: dict[str, Any] = {item.name: getattr(self, item.name) for item in fields(self)}
        dynamics, stations = arrays.pop("dynamics"), arrays.pop("stations")
        arrays |= {f"dynamics.{own.name}": getattr(dynamics, own.name) for own in fields(dynamics)}
        arrays |= {f"stations.{name}": values for name, values in stations._asdict().items()}
        with store.replacing(path) as partial, partial.open("wb") as stream:
            np.savez_compressed(stream, format_version=FORMAT_VERSION, **arrays)

    @classmethod
    def read(cls, path: Path) -> "StoredHistory":
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = {name: file[name] for name in file.files}
            arrays = {name: own if own.ndim else own.item() for name, own in arrays.items()}
            if (version := arrays.pop("format_version")) > FORMAT_VERSION:
                raise InputError(f"{path}: has format_version {version}; upgrade spatialsim")
            dynamics = {own.name: arrays.pop(f"dynamics.{own.name}") for own in fields(Dynamics)}
            stations = [arrays.pop(f"stations.{name}") for name in RealStations._fields]
            return cls(dynamics=Dynamics(**dynamics), stations=RealStations(*stations), **arrays)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(
                f"{path}: is damaged, or is not a fitted history; write it again with spatialsim "
                "condition --landings"
            ) from None
