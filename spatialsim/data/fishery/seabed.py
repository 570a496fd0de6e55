"""What is known of a seabed beyond its totals: a map of the ground, and the survey's stations."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.fishery.yearly import YEARLY, Yearly


@dataclass(frozen=True, eq=False)
class GroundMap(Yearly):
    """The ground as small places, and how it is fished.

    centres: [place, xy], m. area (m²), depth (m), region (an index into `regions`) and band (an
    index into `growth`): [place]. growth: [band, to size, from size], for one step. weight: [band,
    size], in kg, which weight_factor [year, step] multiplies, or else usual_weight_factor [step].
    is_open: [year, step, place], to some fleet. landed, killed: [year, step, size], the hazards in
    each step of a year's even fishing at a full F of one; the second includes the first.
    power: effort goes to places in proportion to this power of their exploitable density.
    in_reach: [step, place], where some fleet would fish if nothing were closed. open_ahead: the
    same, less what is closed for good; if that is not known, the last year's closures stand.
    """

    centres: Array
    area: Array
    depth: Array | None
    regions: tuple[str, ...]
    region: Array
    band: Array
    growth: Array
    is_open: Array = field(metadata=YEARLY)
    landed: Array = field(metadata=YEARLY)
    killed: Array = field(metadata=YEARLY)
    power: float
    in_reach: Array | None = None
    open_ahead: Array | None = None
    weight: Array | None = None
    weight_factor: Array | None = field(default=None, metadata=YEARLY)
    usual_weight_factor: Array | None = None


@dataclass(frozen=True, eq=False)
class SurveyStations(Yearly):
    """One survey's tows, made at the start of a `step`.

    year, place (in the GroundMap), area (m²), catch and total: [station]. The catch is of animals
    aged one or more, in the units of the survey's index, and the total counts all animals.
    counts: [station, size], which are zero for a tow that was not measured.
    caught: [year, size], the share of the animals in its path that the gear takes.
    footprint: [place], the ground that the survey covers; by default, all.
    """

    gear: str
    step: int
    year: Array
    place: Array
    area: Array
    catch: Array
    total: Array
    counts: Array
    caught: Array = field(metadata=YEARLY)
    footprint: Array | None = None

    def only(self, kept: Array) -> Self:
        names = ("year", "place", "area", "catch", "total", "counts")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def during(self, years: Array, rows: slice) -> Self:
        """The same records in these years, which are those rows of its yearly arrays."""
        return self._take(rows).only(np.isin(self.year, years))
