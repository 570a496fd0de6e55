"""A fitted history as one file of arrays. Reading it never runs code."""

import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.sized.rates import CrowdingRate
from spatialsim.conditioning.history.dynamics import Dynamics
from spatialsim.conditioning.spacetime.prior import Kind
from spatialsim.data.store import folders
from spatialsim.data.store.unzipping import refuse_oversized
from spatialsim.errors import InputError

FORMAT_VERSION = 3  # of posteriors alone
SUMMARY = "condition.json"  # beside the posterior
FIELDS = "recruitment", "mortality"
KINDS: tuple[Kind, ...] = "log_sd", "range", "persistence"
DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)
FORMAT_1_WARNING = (
    "Version 0.2.0 fitted this history. It could overstate recruits, and kept neither the survey's "
    "noise nor its gear, so a change in that gear goes unnoticed; fit it again."
)


class RealStations(NamedTuple):
    """year, place, area (m²) and total: [station]. counts: [station, size], in the model's sizes;
    zero if not measured. lot_kg: what one of the total weighs, or zero if it is an animal."""

    year: Array
    place: Array
    area: Array
    total: Array
    counts: Array
    lot_kg: float


class SurveyNoise(NamedTuple):
    """The shapes of a tow's gamma multipliers: one for all its sizes, and one for each group of
    them [group]. size_groups: [group, size], the share of each size in each. year_log_sd: of an
    error that a year's tows share."""

    tow_shape: float
    group_shapes: Array
    size_groups: Array
    year_log_sd: float


class StoredSurvey(NamedTuple):
    """gear: the scenario's name for it."""

    gear: str
    stations: RealStations
    noise: SurveyNoise | None


class Verdict(NamedTuple):
    """Whether the fit converged, if that is known; what it did with the data; and where it and
    what it was told disagree."""

    converged: bool | None
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class StoredHistory:
    """edges: of the sizes, in mm. centres [place, xy], region and patch [place]: the fit's ground.
    landings_t: [region, year]. totals, members: the landings as they were fitted.

    centre: [patch, parameter], and then the logs of the habitat and of each efficiency's factor.
    deviations, scores and bends: as in `Sample`, with those values for its unknowns.
    field_mean and field_covariance: of the log or atanh of each of KINDS for each of FIELDS, which
    is at most field_most. mortality_log_sd: the width of the prior on that level.
    given: what the fit took as given, by name.
    """

    years: Array
    edges: Array
    regions: Array
    centres: Array
    region: Array
    patch: Array
    dynamics: Dynamics
    surveys: list[StoredSurvey]
    landings_t: Array
    totals: Array
    members: Array
    centre: Array
    deviations: Array
    scores: Array
    bends: Array
    field_mean: Array
    field_covariance: Array
    field_most: Array
    mortality_log_sd: float
    given: dict[str, Array]
    verdict: Verdict

    @property
    def gears(self) -> list[str]:
        return [survey.gear for survey in self.surveys]

    def write(self, path: Path) -> None:
        arrays = {item.name: getattr(self, item.name) for item in fields(self)}
        crowding = self.dynamics.crowding
        arrays["surveys"] = self.gears
        tables = {
            "dynamics": {
                attribute.name: getattr(self.dynamics, attribute.name)
                for attribute in fields(Dynamics)
            },
            "crowding": crowding._asdict() if crowding else {},
            "given": self.given,
            "verdict": self.verdict._asdict(),
        }
        for number, (_, stations, noise) in enumerate(self.surveys):
            tables[_of_survey("stations", number)] = stations._asdict()
            tables[_of_survey("noise", number)] = noise._asdict() if noise else {}
        del tables["dynamics"]["crowding"]
        for table, content in tables.items():
            arrays.pop(table, None)
            arrays |= {f"{table}.{name}": values for name, values in content.items()}
        with folders.replacing(path) as partial, partial.open("wb") as stream:
            np.savez_compressed(stream, format_version=FORMAT_VERSION, **arrays)

    @classmethod
    def read(cls, path: Path) -> "StoredHistory":
        try:
            with np.load(path, allow_pickle=False) as file:
                refuse_oversized(path, file.zip)
                arrays = {name: file[name] for name in file.files}
            arrays = {name: array if array.ndim else array.item() for name, array in arrays.items()}
            if (version := arrays.pop("format_version")) > FORMAT_VERSION:
                raise InputError(f"{path}: has format_version {version}; upgrade spatialsim")
            if version < 3:  # these had one survey
                arrays["surveys"] = [arrays.pop("gear")]
            return cls._of(_from_format_1(arrays, path) if version == 1 else arrays)
        except InputError:
            raise
        except DAMAGE:
            raise InputError(
                f"{path}: is damaged, or is not a fitted history; write it again with spatialsim "
                "condition --landings"
            ) from None

    @classmethod
    def _of(cls, arrays: dict[str, Any]) -> "StoredHistory":
        def table(name: str) -> dict[str, Any]:
            keys = [key for key in arrays if key.startswith(f"{name}.")]
            return {key.partition(".")[2]: arrays[key] for key in keys}

        def survey(number: int, gear: str) -> StoredSurvey:
            stations, noise = (table(_of_survey(name, number)) for name in ("stations", "noise"))
            return StoredSurvey(
                str(gear), RealStations(**stations), SurveyNoise(**noise) if noise else None
            )

        crowding, verdict = table("crowding"), table("verdict")
        return cls(
            dynamics=Dynamics(
                **table("dynamics"), crowding=CrowdingRate(**crowding) if crowding else None
            ),
            surveys=[survey(*pair) for pair in enumerate(arrays.pop("surveys"))],
            given=table("given"),
            verdict=Verdict(
                converged=verdict["converged"],
                notes=list(map(str, verdict["notes"])),
                warnings=list(map(str, verdict["warnings"])),
            ),
            **{name: values for name, values in arrays.items() if "." not in name},
        )


def _of_survey(table: str, number: int) -> str:
    return f"{table} {number + 1}" if number else table


def _from_format_1(arrays: dict[str, Any], path: Path) -> dict[str, Any]:
    """It had no parameters for growth or the survey's years, and its verdict stood beside it."""
    years = len(arrays["years"])
    after_effort = np.full(1 + years, arrays["dynamics.cohorts"].shape[1] + 3 * years)
    beside = path.with_name(SUMMARY)
    summary = folders.read_marker(beside) if beside.is_file() else {}
    # Its note on mortality said that later years go back to the scenario's, which they do not now.
    notes = [note for note in summary.get("notes", []) if "later years go back" not in note]
    given = "growth", "natural_mortality", "weight", "settlement", "landed", "killed", "power"
    return (
        arrays
        | {name: np.insert(arrays[name], after_effort, 0, -1) for name in ("centre", "deviations")}
        | {f"given.{name}": np.asarray(arrays[f"dynamics.{name}"]) for name in given}
        | {"scores": np.zeros((len(arrays["deviations"]), 0)), "bends": np.zeros((0, 1, 1))}
        | {"mortality_log_sd": 1.0, "verdict.converged": summary.get("converged")}
        | {"verdict.notes": notes, "verdict.warnings": [FORMAT_1_WARNING]}
    )
