"""Totals and compositions as masked arrays, padded so that one compilation serves a whole loop."""

from collections.abc import Sequence

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.engine.densities import composition_constant
from spatialsim.assessment.engine.parameters import Parameters
from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData
from spatialsim.errors import InputError
from spatialsim.scenario.section import LOGISTIC_NORMAL, WITHOUT_ZEROS, Family


def padded(values: Array, years: int, fill: float | None = None) -> Array:
    """Floats lengthened to this many years, with `fill` or else with the last year."""
    out = np.empty((years, *values.shape[1:]))
    out[: len(values)] = values
    out[len(values) :] = values[-1] if fill is None else fill
    return out


def labelled(data: FisheryData) -> dict[str, DataSeries]:
    """The fleets and then the surveys, by the labels that parameters' names use."""
    return {f"fleet.{s.name}": s for s in data.fleets} | {
        f"survey.{s.name}": s for s in data.surveys
    }


def fished(data: FisheryData) -> Array:
    """A mask of the years that were fished [year, fleet]. A fleet that had stopped stays so in last
    years of unknown catch."""
    years = np.arange(len(data.years))
    return np.array([f.total[np.minimum(years, f.last_known)] != 0 for f in data.fleets]).T


def carry_f_forward(data: FisheryData, table: Parameters, assumption: str) -> list[str]:
    """Give last years of unknown catch the last known F, unless theirs is set. Returns notes."""
    notes = []
    block = table.block("f")
    for n, fleet in enumerate(data.fleets):
        last = fleet.last_known
        is_free = np.isin(block[: len(data.years), n], table.free)
        unknown = np.flatnonzero(np.isnan(fleet.total) & is_free)
        carried = unknown[(unknown > last) & (assumption == "last-known")]
        table.tie(block[carried, n], block[last, n])
        for years, outcome in (
            (carried, f"F there is taken to be that of {data.years[last]}"),
            (np.setdiff1d(unknown, carried), "only the other data inform F there"),
        ):
            if len(years):
                listed = ", ".join(map(str, data.years[years]))
                notes.append(f"Fleet {fleet.name} has no catch in {listed}, so {outcome}.")
    return notes


class ObservedSeries:
    """`caught` [year, series, class] marks the classes that a series can catch at all."""

    def __init__(
        self,
        series: Sequence[DataSeries],
        labels: Sequence[str],
        compositions: Sequence[Composition | None],
        families: Sequence[Family],
        caught: Array,
        added: float = 0.0,
        first_age: int = 1,
    ) -> None:
        self._caught = caught
        self._total = np.array([s.total for s in series]).T
        self._log_sd = np.array([s.log_sd for s in series]).T
        self._has_total = (self._total > 0) & (self._log_sd > 0)
        self._proportions, self._used = np.zeros((2, *caught.shape))
        self._size = np.ones(caught.shape[:2])
        self.constant = 0.0
        self.notes = []
        for n, (label, sample, family) in enumerate(
            zip(labels, compositions, families, strict=True)
        ):
            if label.startswith("survey") and (zeros := (self._total[:, n] == 0).sum()):
                self.notes.append(
                    f"{label}: {zeros} indices of zero have no logarithm, and were not fitted."
                )
            if sample is None:
                continue
            proportions = np.nan_to_num(sample.proportions)
            sampled = sample.sampled & (self._total[:, n] != 0)
            if (stray := (proportions * ~caught[:, n])[sampled].any(axis=0)).any():
                raise InputError(
                    f"{label} caught age {stray.argmax() + first_age}, where its selectivity is "
                    "zero; free it"
                )
            used = caught[:, n] & sampled[:, None]
            proportions = (proportions + added) * used
            if family in WITHOUT_ZEROS:
                used &= proportions > 1e-15
            used &= used.sum(axis=1, keepdims=True) > 1
            self._proportions[:, n] = ratio(
                proportions * used, (proportions * used).sum(axis=1, keepdims=True), 0
            )
            self._used[:, n] = used
            self._size[:, n] = np.where(used.any(axis=1), sample.sample_size, 1)
            self.constant += composition_constant(
                family, self._proportions[:, n], self._used[:, n], self._size[:, n]
            )

    def pooling(self, years: int) -> Array:
        """The matrices that pool classes [year, series, to, from]. A class that was seen as zero
        joins the next older one that was not, or else the oldest of those."""
        classes = np.arange(self._used.shape[-1])
        used = self._used > 0
        oldest = np.where(used, classes, 0).max(axis=-1, keepdims=True)
        next_seen = np.minimum.accumulate(np.where(used, classes, oldest)[..., ::-1], axis=-1)
        joins = next_seen[..., None, ::-1] == classes[:, None]
        return padded(joins * self._caught[..., None, :], years, 0)

    def arrays(self, years: int) -> dict[str, Array]:
        return {
            "log_total": padded(np.log(np.where(self._has_total, self._total, 1)), years),
            "total_log_sd": padded(np.where(self._has_total, self._log_sd, 1), years),
            "has_total": padded(self._has_total, years, 0),
            "proportions": padded(self._proportions, years, 0),
            "used": padded(self._used, years, 0),
            "sample_size": padded(self._size, years, 1),
        }


def dispersion_starts(families: Sequence[Family], used: Array, size: Array) -> tuple[Array, Array]:
    """Starting dispersions [series] that imply mild overdispersion, and which series have one."""
    sampled = used.any(axis=2)
    mean = ratio((size * sampled).sum(axis=0), sampled.sum(axis=0), 1)
    powers = {"dirichlet-multinomial": 1, "dirichlet": 1} | dict.fromkeys(LOGISTIC_NORMAL, 0.5)
    starts = mean ** np.array([powers.get(family, 0) for family in families])
    return starts, sampled.any(axis=0) & (np.array(families) != "multinomial")
