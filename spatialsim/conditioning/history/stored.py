"""A fitted history as one file of arrays. Reading it never runs code."""

import itertools
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.rates import CrowdingRate
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.conditioning.history.dynamics import AreaLandings, Dynamics, PatchRates
from spatialsim.conditioning.history.earlier_formats import MixedDraws, migrated
from spatialsim.conditioning.history.sample import PosteriorSample, WholeDraws
from spatialsim.conditioning.spacetime.prior import Kind
from spatialsim.data.store import folders
from spatialsim.data.store.unzipping import refuse_oversized
from spatialsim.errors import InputError

FORMAT_VERSION = 5  # of posteriors alone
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


class RealStations(NamedTuple):
    """A survey's real tows. year, place, area (m²) and total: [station]. counts: [station, size],
    in the model's sizes; zero if not measured. lot_kg: what one of the total weighs, or zero if it
    is an animal."""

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
    """A survey, as a posterior keeps it. gear: the scenario's name for it."""

    gear: str
    stations: RealStations
    noise: SurveyNoise | None


class StoredIndex(NamedTuple):
    """A fitted index, as in `Index`. kind and gear: its sampler's. log_scale: [draw, area].
    power: [draw]. extra_log_sd: what was estimated on top of its own errors."""

    name: str
    kind: str
    gear: str
    areas: Array
    value: Array
    log_sd: Array
    is_per_tow: bool
    log_scale: Array
    power: Array
    extra_log_sd: float

    @property
    def usual_log_sd(self) -> Array:
        """The log sd of a later year's error [area], which is like those of its last five."""
        own = [row[~np.isnan(row)][-5:] for row in self.log_sd]
        return np.hypot([np.sqrt(ratio(row @ row, len(row), 0)) for row in own], self.extra_log_sd)


class StoredSizes(NamedTuple):
    """Fitted samples. kind and gear: their sampler's. shares: [area, year, size], in the model's
    sizes. sample_size: [area, year]."""

    kind: str
    gear: str
    areas: Array
    shares: Array
    sample_size: Array


class Verdict(NamedTuple):
    """A fit's verdict: whether the fit converged, if that is known; what it did with the data; and
    where it and what it was told disagree."""

    converged: bool | None
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class StoredHistory:
    """A fitted history, as its file holds it. edges: of the sizes, in mm. centres [place, xy],
    region and patch [place]: the fit's ground. landings_t: [region, year]. totals, members: the
    landings as they were fitted.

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
    sample: PosteriorSample
    field_mean: Array
    field_covariance: Array
    field_most: Array
    mortality_log_sd: float
    given: dict[str, Array]
    verdict: Verdict
    indices: Sequence[StoredIndex] = ()
    size_samples: Sequence[StoredSizes] = ()

    @property
    def gears(self) -> list[str]:
        return [survey.gear for survey in self.surveys]

    def write(self, path: Path) -> None:
        assert isinstance(self.sample, WholeDraws)
        arrays = {item.name: getattr(self, item.name) for item in fields(self)}
        crowding = self.dynamics.species.crowding
        arrays["surveys"] = np.array(self.gears, str)
        tables = {
            "dynamics": dict(vars(self.dynamics)),
            "species": dict(vars(self.dynamics.species)),
            "crowding": crowding._asdict() if crowding else {},
            "sample": self.sample._asdict(),
            "rates": self.sample.rates._asdict(),
            "given": self.given,
            "verdict": self.verdict._asdict(),
        }
        for number, (_, stations, noise) in enumerate(self.surveys):
            tables[_of_survey("stations", number)] = stations._asdict()
            tables[_of_survey("noise", number)] = noise._asdict() if noise else {}
        for name in ("indices", "size_samples"):
            for number, series in enumerate(arrays.pop(name), start=1):
                tables[f"{name} {number}"] = series._asdict()
        del tables["dynamics"]["species"], tables["species"]["crowding"], tables["sample"]["rates"]
        del tables["species"]["local_mortality"]  # a fitted species has none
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
            if version < FORMAT_VERSION:
                arrays = migrated(arrays, version, summary=path.with_name(SUMMARY))
            return cls._of(arrays)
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

        def tables(name: str) -> Iterator[dict[str, Any]]:
            return itertools.takewhile(bool, (table(f"{name} {n}") for n in itertools.count(1)))

        crowding = table("crowding")
        verdict = table("verdict")
        species = SizedSpecies(
            **table("species"), crowding=CrowdingRate(**crowding) if crowding else None
        )
        dynamics = Dynamics(**table("dynamics"), species=species)
        surveys = [survey(*pair) for pair in enumerate(arrays.pop("surveys"))]
        sample: PosteriorSample
        if mixed := table("mixed"):
            sample = MixedDraws(
                **mixed,
                size_groups=[each.noise.size_groups if each.noise else None for each in surveys],
                dynamics=dynamics,
                landings=AreaLandings(arrays["totals"], arrays["members"]),
            )
        else:
            sample = WholeDraws(**table("sample"), rates=PatchRates(**table("rates")))
        return cls(
            dynamics=dynamics,
            surveys=surveys,
            sample=sample,
            given=table("given"),
            indices=[StoredIndex(**found) for found in tables("indices")],
            size_samples=[StoredSizes(**found) for found in tables("size_samples")],
            verdict=Verdict(
                converged=verdict["converged"],
                notes=list(map(str, verdict["notes"])),
                warnings=list(map(str, verdict["warnings"])),
            ),
            **{name: values for name, values in arrays.items() if "." not in name},
        )


def _of_survey(table: str, number: int) -> str:
    return f"{table} {number + 1}" if number else table
