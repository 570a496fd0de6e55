"""FisheryData from an ASAP3 .dat file, read as WHAM reads it."""

import re
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery import Composition, FisheryData, Series, Units, log_sd_from_cv
from spatialsim.data.tidy import ONE_REGION
from spatialsim.errors import InputError
from spatialsim.scenario.text import read_text

CHECK_VALUE = -23456
TINY = 1e-15  # at or below this, a total, CV or sample size is a missing-value code
UNUSED = (
    "Read from the ASAP3 file but not used: the fecundity option; weights for total catch, "
    "discards "
    "and 1 January; selectivity types, starting values, phases and penalties; the fleets' age "
    "ranges; discards and release mortality; linked fleets; all other phases, weights, CVs of "
    "penalties and starting values; and the projection and MCMC settings."
)


class _Numbers:
    """The file's numbers in order. Comments vary, so only counts place them."""

    def __init__(self, path: Path) -> None:
        self.path, self._next = path, 0
        self._text = read_text(path).split("\n")
        self._words = [
            (number, word)
            for number, line in enumerate(self._text, start=1)
            for word in re.split(r"\s+|,\s|,$", line.partition("#")[0])
            if word
        ]

    def fail(self, remedy: str, offset: int = 0) -> InputError:
        line = self._words[min(self._start + offset, len(self._words) - 1)][0] if self._words else 1
        return InputError(f"{self.path}, line {line}: {remedy}")

    def take(self, what: str, *shape: int) -> Array:
        self._start, self._what, count = self._next, what, int(np.prod(shape))
        words = self._words[self._start : self._start + count]
        self._next += count
        values = np.empty(len(words))
        for n, (_, word) in enumerate(words):
            try:
                values[n] = -999 if word.upper() in ("NA", "NAN") else float(word)
            except ValueError:
                raise self.fail(
                    f'"{word}" in {what} is not a number; comments start with #', n
                ) from None
        if len(words) < count:
            raise self.fail(f"the file ends within {what}; check that it is a whole ASAP3 file")
        self.require(np.isfinite(values), "a finite number")
        return values.reshape(shape)

    def require(self, good: Array, expected: str) -> None:
        """About the values last taken."""
        if not np.all(good):
            n = int(np.argmin(np.ravel(good)))
            raise self.fail(
                f"{self._words[self._start + n][1]} in {self._what} should be {expected}; "
                "if it looks right, a value above it is missing or extra",
                n,
            )

    def whole(self, what: str, low: int, high: int, *shape: int) -> Array:
        values = self.take(what, *shape)
        self.require(
            (values == values.round()) & (values >= low) & (values <= high),
            f"a whole number from {low} to {high}",
        )
        return values.astype(int)

    def measured(self, what: str, *shape: int) -> Array:
        values = self.take(what, *shape)
        self.require(values >= 0, "zero or more")
        return values

    def names(self) -> list[str]:
        """What follows the check value, bare or after `#$`."""
        lines = (line.strip() for line in self._text[self._words[self._next - 1][0] :])
        return [
            line.removeprefix("#$").strip()
            for line in lines
            if line[:1] not in ("", "#") or line[:2] == "#$"
        ]


def _composition(counts: Array, size: Array) -> Composition:
    counts = np.maximum(counts, 0)
    usable = (size > TINY) & ((counts > 0).sum(axis=1) >= 2)
    proportions = ratio(counts, usable[:, None] * counts.sum(axis=1, keepdims=True))
    return Composition(proportions, np.where(usable, size, np.nan))


def _total(values: Array, cv: Array) -> tuple[Array, Array]:
    return np.where(values > TINY, values, np.nan), log_sd_from_cv(np.where(cv > TINY, cv, 100))


def read_asap3(path: Path) -> FisheryData:
    file = _Numbers(path)
    years = int(file.whole("the number of years", 1, 1000))
    first = int(file.whole("the first year", -9999, 9999))
    ages = int(file.whole("the number of ages", 2, 200))
    fleets, blocks = map(int, file.whole("the numbers of fleets and blocks", 1, 1000, 2))
    surveys = int(file.whole("the number of indices", 0, 1000))
    mortality = file.measured("natural mortality", years, ages)
    file.take("the fecundity option")
    spawning = file.measured("the fraction of the year before spawning")
    file.require(spawning <= 1, "at most 1")
    maturity = file.measured("maturity", years, ages)
    matrices = int(file.whole("the number of weight matrices", 1, 1000))
    weights = file.measured("the weights at age", matrices, years, ages)
    pointers = file.whole("the weight pointers", 1, matrices, 2 * fleets + 4) - 1
    fleet_blocks = file.whole("the selectivity blocks", 1, blocks, fleets, years)
    file.whole("the selectivity types", 1, 3, blocks)
    file.take("the fleets' selectivity tables", blocks, ages + 6, 4)
    file.take("the fleets' age ranges", 2, fleets)
    mean_f_ages = file.whole("the ages of Fbar", 1, ages, 2)
    file.take("the reporting options and release mortality", 2 + fleets)
    catch = file.take("the catch", fleets, years, ages + 1)
    discards = file.take("the discards", fleets, years, ages + 1)
    file.take("the proportions released", fleets, years, ages)

    rows = [file.take("the indices' settings", surveys) for _ in range(10)]
    units, composition_units, survey_weights, months, _, _, youngest, oldest, has_ages, used = rows
    file.take("the indices' selectivity tables", surveys, ages + 6, 4)
    index = file.take("the index data", surveys, years, ages + 4)
    in_order = np.ones(index.shape, bool)
    in_order[..., 0] = (index[..., 0] == first + np.arange(years)) | (used != 1)[:, None]
    file.require(in_order, "the next year")
    file.take("the phases, recruitment CVs and weights", 8 + years + surveys + 2 * fleets)
    catch_cv, _, catch_size, _ = file.take("the catch CVs and sample sizes", 4, years, fleets)
    file.take("the penalties", 4 * fleets + 4 * surveys + 7)
    file.take("the starting values", 1 + ages + fleets + surveys + 5)
    file.take("the projection switches", 1 + fleets)
    last = int(file.whole("the final projection year", -9999, 9999))
    file.take("the projections", max(last - first - years + 1, 0), 5)
    file.take("the MCMC and export settings", 9)
    file.require(file.take("the check value") == CHECK_VALUE, str(CHECK_VALUE))

    names = file.names()
    if len(set(names)) != fleets + surveys or len(names) != fleets + surveys:
        names = [str(n + 1) for count in (fleets, surveys) for n in range(count)]
    notes = [UNUSED]
    if (discards[..., -1] > 0).any():
        notes.append(
            "The file has discards, which are not fitted; add them to the catch if they matter."
        )
    catches = [
        Series(
            names[n],
            ONE_REGION,
            *_total(catch[n, :, -1], catch_cv[:, n]),
            weights[pointers[2 * n]],
            ages=_composition(catch[n, :, :-1], catch_size[:, n]),
        )
        for n in range(fleets)
    ]
    unit_names: dict[float, Units] = {1: "biomass", 2: "numbers"}
    indices = []
    for n, name in enumerate(names[fleets:]):
        if used[n] != 1:
            notes.append(f"Index {name} is switched off in the file.")
            continue
        allowed = {
            "unit": (units[n], 2),
            "composition unit": (composition_units[n], 2),
            "weight pointer": (survey_weights[n], matrices),
            "first age": (youngest[n], min(oldest[n], ages)),
            "last age": (oldest[n], ages),
        }
        for what, (value, highest) in allowed.items():
            if value not in range(1, int(highest) + 1):
                raise InputError(f"{path}: index {name} has {what} {value:g}; use 1 to {highest:g}")
        if not (1 <= months[n] <= 13 or months[n] == -1):
            raise InputError(f"{path}: index {name} has month {months[n]:g}; use 1 to 12")
        if months[n] == -1:
            notes.append(
                f"Index {name} averages over the year (month -1); it is taken at mid-year."
            )
        covered = (np.arange(1, ages + 1) >= youngest[n]) & (np.arange(1, ages + 1) <= oldest[n])
        indices.append(
            Series(
                name,
                ONE_REGION,
                *_total(index[n, :, 1], index[n, :, 2]),
                weights[int(survey_weights[n]) - 1],
                ages=_composition(
                    index[n, :, 3:-1] * covered, index[n, :, -1] * (has_ages[n] == 1)
                ),
                gear=name,
                units=unit_names[units[n]],
                composition_units=unit_names[composition_units[n]],
                timing=0.5 if months[n] == -1 else float(months[n] - 1) / 12,
                age_range=(int(youngest[n]), int(oldest[n])),
            )
        )
    year_labels = first + np.arange(years)
    return FisheryData(
        years=year_labels,
        regions=(ONE_REGION,),
        fleets=tuple(catches),
        surveys=tuple(indices),
        natural_mortality=mortality[:, None],
        maturity=maturity[:, None],
        spawning_weight=weights[pointers[-2]][:, None],
        spawning_time=float(spawning),
        hints={
            "selectivity_blocks": {
                names[n]: dict(zip(year_labels.tolist(), fleet_blocks[n].tolist(), strict=True))
                for n in range(fleets)
            },
            "mean_f_ages": tuple(mean_f_ages.tolist()),
        },
        notes=tuple(notes),
    )
