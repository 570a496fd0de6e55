"""Watching a year's fishing, and shutting an area on a low catch rate or a cap on bycatch."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spatialsim.arrays import Array, IndexArray, ratio
from spatialsim.errors import InputError, require_known, suggest
from spatialsim.scenario.management.procedure import InSeason
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.harvest import StepHarvest
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.species import SeabedSpecies

LOOKS = 24  # in a season
MONTHS = 12
LOW_RATE = "low catch rate"
BYCATCH = "bycatch of"


def _in_area(given: float | Mapping[str, float] | None, area: str) -> float | None:
    return given.get(area) if isinstance(given, Mapping) else given


class InSeasonRules:
    """What shuts an area within a year. targets: the species whose landings count in a catch rate.
    capped: the simulated species that have caps, by name."""

    def __init__(
        self,
        keys: InSeason,
        stocks: Sequence[str],
        fleets: list[SeabedFleet],
        species: list[SeabedSpecies],
    ) -> None:
        self.keys = keys
        self._fleets = fleets
        self._names = [each.name for each in species]
        self.capped = {
            name: n for n, name in enumerate(self._names) if name in keys.bycatch_numbers
        }
        managed = [self._names.index(stock) for stock in stocks]
        self.targets = [n for n in managed if n not in self.capped.values()] or managed

    def check(self, areas: Collection[str]) -> list[str]:
        """Gives warnings. Messages start with a key. areas: those that have quotas."""
        caught = [self._names[n] for fleet in self._fleets for n in fleet.species]
        caught += [name for fleet in self._fleets for name in fleet.bycatch_per_tow]
        by_area = {"min_kg_per_tow": self.keys.min_kg_per_tow}
        for name, cap in self.keys.bycatch_numbers.items():
            if name not in caught:
                raise InputError(
                    f'bycatch_numbers: no fleet catches "{name}"; give a fleet its '
                    f"bycatch_per_tow, or {suggest(name, dict.fromkeys(caught))}"
                )
            by_area[f"bycatch_numbers.{name}"] = cap
        for key, given in by_area.items():
            if isinstance(given, Mapping):
                require_known(key, given, areas, "area with a quota called")
        return [
            f"bycatch_numbers.{name}: the fleets fish each step in turn, so the first is favoured "
            "in the step that fills this cap; with 12 steps_per_year, that matters little"
            for name in self.keys.bycatch_numbers
            if caught.count(name) > 1 and len(self._fleets[0].season) < MONTHS
        ]


@dataclass
class Tally:
    """One fleet's year so far in one area. shut: why, if it is. share_fished: of its season."""

    tows: float = 0
    landed_kg: float = 0
    bycatch: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    shut: str = ""
    share_fished: float = 0


class InSeasonMonitor:
    """All the fleets in one year. `tallies` are by fleet and area."""

    def __init__(self, rules: InSeasonRules, ground: MeshedGround) -> None:
        self.rules = rules
        self._ground = ground
        self.tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)

    def _room(self, name: str, area: str) -> float:
        """The numbers that are left of a cap."""
        given = self.rules.keys.bycatch_numbers[name]
        if (cap := _in_area(given, area)) is None:
            return np.inf
        tallies = self.tallies.items()
        counted = [
            t for (_, where), t in tallies if where == area or not isinstance(given, Mapping)
        ]
        return cap - sum(tally.bycatch[name] for tally in counted)

    def _per_tow(self, name: str, harvest: StepHarvest) -> Array:
        """The numbers [triangle] that a tow would catch on even ground."""
        fleet = harvest.fleet
        ground = self._ground
        numbers = fleet.bycatch_per_tow.get(name, np.zeros(len(ground.region)))
        if (n := self.rules.capped.get(name)) is not None:
            caught = fleet.caught(harvest.years_fished)[n] @ harvest.before[:, n].sum(axis=0)
            numbers = numbers + ground.tow_area * (caught / ground.tract_area)[ground.tract]
        return np.asarray(numbers)

    def _bycatch(self, name: str, harvest: StepHarvest, tows: Array, landed_kg: Array) -> float:
        """The bycatch of some tows [triangle] that landed these kg [fleet's species]. A species
        that is landed is counted from its weight, which shows how well the tows found it."""
        fleet = harvest.fleet
        expected = float(tows @ self._per_tow(name, harvest))
        if (n := self.rules.capped.get(name)) is None or n not in fleet.species:
            return expected
        kg_each = (
            harvest.usual_dredge.landed[n, :, None]
            * fleet.kg_by_tract(harvest.years_fished, harvest.step)[n]
        )
        kg_per_m2 = (harvest.before[:, n].sum(axis=0) * kg_each).sum(
            axis=0
        ) / self._ground.tract_area
        expected_kg = tows @ (self._ground.tow_area * kg_per_m2[self._ground.tract])
        found_kg = landed_kg[fleet.species.index(n)]
        return expected * float(ratio(found_kg, expected_kg, 1)) if found_kg else expected

    def most_tows(
        self, harvest: StepHarvest, area: str, triangles: IndexArray
    ) -> tuple[float, str]:
        """The tows that should just fill the nearest cap, and the reason to shut if they are
        made."""
        tally = self.tallies[harvest.fleet.name, area]
        found = [(np.inf, "")]
        for name in self.rules.keys.bycatch_numbers:
            usual = np.average(
                self._per_tow(name, harvest)[triangles],
                weights=self._ground.triangle_area[triangles],
            )
            if rate := float(ratio(tally.bycatch[name], tally.tows, 0)) or usual:
                found.append((max(self._room(name, area), 0) / rate, f"{BYCATCH} {name}"))
        return min(found)

    def enter(self, harvest: StepHarvest, area: str, tows: Array, landed_kg: Array) -> None:
        """Some tows [triangle], which landed these kg [fleet's species]."""
        fleet = harvest.fleet
        tally = self.tallies[harvest.fleet.name, area]
        is_target = np.isin(fleet.species, self.rules.targets)
        tally.tows += float(tows.sum())
        tally.landed_kg += float(landed_kg @ is_target)
        for name in self.rules.keys.bycatch_numbers:
            tally.bycatch[name] += self._bycatch(name, harvest, tows, landed_kg)
        lowest = _in_area(self.rules.keys.min_kg_per_tow, area)
        if lowest and is_target.any() and tally.landed_kg < lowest * tally.tows:
            tally.shut = LOW_RATE
