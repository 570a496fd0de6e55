"""Earlier posteriors. Formats 1 to 3 hold a centre and deviations from it, and not whole draws."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.dynamics import AreaLandings, Dynamics, PatchRates
from spatialsim.conditioning.history.sample import DrawnHistory
from spatialsim.data.store import folders
from spatialsim.streams import Streams

FORMAT_1_WARNING = (
    "Version 0.2.0 fitted this history. It could overstate recruits, and kept neither the survey's "
    "noise nor its gear, so a change in that gear goes unnoticed; fit it again."
)
OF_THE_SAMPLE = "centre", "deviations", "scores", "bends", "dynamics.cohorts"


class MixedDraws(NamedTuple):
    """A posterior as an earlier format stored it: a centre, and deviations to be mixed.

    centre: [patch, value]. The values are the logs of the first year's cohorts; of each year's
        recruits, mortality and effort; of growth; of the surveys' errors by occasion, efficiencies
        and errors by group; of the habitat; and of the efficiencies again.
    deviations: [pair, patch, value]. Any mixture whose weights have length one is a draw.
    scores [pair, axis] and bends [axis, patch, value]: the square of a draw's score adds a bend.
    cohorts: [patch, cohort, size], for one recruit a year.
    size_groups: by survey, the share of each size in each group [group, size].
    """

    centre: Array
    deviations: Array
    scores: Array
    bends: Array
    cohorts: Array
    occasions: int
    size_groups: Sequence[Array | None]
    dynamics: Dynamics
    landings: AreaLandings

    def pick(self, streams: Streams, random: np.random.Generator) -> DrawnHistory:
        weights = random.standard_normal(len(self.deviations))
        weights = (weights / np.linalg.norm(weights)).astype(self.deviations.dtype)
        values = self.centre + np.tensordot(weights, self.deviations, 1)
        values += np.tensordot((weights @ self.scores) ** 2, self.bends, 1)
        years = self.dynamics.years
        surveys = len(self.size_groups)
        counts = [self.cohorts.shape[1], years, years, years, 1, self.occasions + surveys]
        start, recruits, mortality, effort, growth, _, rest = np.split(
            values[:, None], np.cumsum(counts), axis=2
        )
        by_group, habitat, efficiency = np.split(rest[:, 0], [-1 - surveys, -surveys], axis=1)
        nothing = np.zeros(recruits.shape)
        rates = PatchRates(
            recruits=recruits,
            effort=effort,
            mortality=mortality,
            extra_deaths=nothing,
            juveniles=nothing,
            growth=growth + nothing,
            asymptote=nothing,
            gear_shift=nothing,
            gear_steepness=nothing,
        )
        selectivity = np.ones((surveys, self.cohorts.shape[2]))
        for survey, logs in enumerate(np.split(by_group[0], surveys)):
            if (groups := self.size_groups[survey]) is not None:
                selectivity[survey] = np.exp(logs[: len(groups)] @ groups)
        first_numbers = np.exp(start) @ self.cohorts
        return DrawnHistory(
            first_numbers=first_numbers,
            rates=self.dynamics.taking(first_numbers, rates, self.landings),
            log_habitat=habitat[:, 0],
            efficiency=np.exp(efficiency[0]),
            selectivity=selectivity,
            saturation=np.zeros(surveys),
        )


def migrated(arrays: dict[str, Any], version: int, summary: Path) -> dict[str, Any]:
    """A stored posterior's arrays, with today's names and shapes. Those that `MixedDraws` needs
    begin with "mixed."."""
    if version == 4:  # it knew the fleet's selectivity, and kept no series
        known = np.zeros((len(arrays["rates.recruits"]), 1, 1))
        return arrays | {"rates.gear_shift": known, "rates.gear_steepness": known}
    if version < 3:  # these had one survey
        arrays["surveys"] = [arrays.pop("gear")]
    if version == 1:
        arrays = _from_format_1(arrays, summary)
    for name in OF_THE_SAMPLE:
        arrays[f"mixed.{name.removeprefix('dynamics.')}"] = arrays.pop(name)
    for name in ("natural_mortality", "growth", "settlement"):
        arrays[f"species.{name}"] = arrays.pop(f"dynamics.{name}")
    arrays.pop("dynamics.surveys", None)
    arrays["mixed.occasions"] = arrays.pop("dynamics.occasions", 0) or len(arrays["years"])
    arrays["dynamics.growth_band"] = arrays["dynamics.band"]
    arrays["dynamics.juvenile"] = np.zeros(len(arrays["dynamics.weight"]))
    if len(table := arrays.get("dynamics.growth_table", ())):
        arrays["dynamics.growth_table"] = table[:, None]
    return arrays


def _from_format_1(arrays: dict[str, Any], beside: Path) -> dict[str, Any]:
    """It had no parameters for growth or the survey's years, and its verdict stood beside it."""
    years = len(arrays["years"])
    after_effort = np.full(1 + years, arrays["dynamics.cohorts"].shape[1] + 3 * years)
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
