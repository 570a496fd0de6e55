"""FisheryData from a folder of Lowestoft (ICES) files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.assessments.lowestoft_files import (
    ByAge,
    TuningSeries,
    read_by_age,
    read_tuning,
)
from spatialsim.data.assessments.lowestoft_folder import ROLES, find_files
from spatialsim.data.assessments.tidy import ONE_REGION
from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData, log_sd_from_cv
from spatialsim.data.tables.missing import filled_along_years
from spatialsim.errors import InputError

CATCH_CV = 0.1
CATCH_SAMPLE_SIZE = 100
INDEX_CV = 0.3
INDEX_SAMPLE_SIZE = 50
SHORTEST_INDEX = 5  # years
REQUIRED = ("cn", "cw", "mo", "nm")
WEIGHTS = ("cw", "sw", "lw", "dw")
ASSUMED = (
    f"These files give no errors. Unless the model file's [data] sets them, the catch has a CV of "
    f"{CATCH_CV} and a sample size of {CATCH_SAMPLE_SIZE}, and each survey {INDEX_CV} and "
    f"{INDEX_SAMPLE_SIZE}. To estimate them, give model.estimate_cv and Dirichlet-multinomial "
    "compositions."
)


def _laid_over(given: ByAge, years: Array, ages: Array) -> Array:
    """A file's values [year, age], NaN where the file has nothing."""
    values = np.full((len(years), len(ages)), np.nan)
    kept = np.ix_(np.isin(given.years, years), np.isin(given.ages, ages))
    values[np.ix_(np.isin(years, given.years), np.isin(ages, given.ages))] = given.values[kept]
    return values


def _without_zero_weights(given: ByAge, notes: list[str]) -> ByAge:
    """A weight of zero is missing, at an age that has a weight in other years."""
    is_unsampled = (given.values == 0) & (given.values > 0).any(axis=0)
    if is_unsampled.any():
        notes.append(
            f"{given.path.name}: {is_unsampled.sum()} weights of zero are taken as missing."
        )
    return given._replace(values=np.where(is_unsampled, np.nan, given.values))


def _biology(given: ByAge, years: Array, ages: Array, notes: list[str]) -> Array:
    values = _laid_over(given, years, ages)
    if (absent := np.isnan(values).all(axis=0)).any():
        raise InputError(
            f"{given.path}: has nothing for age {ages[absent][0]} in {years[0]}-{years[-1]}; add it"
        )
    if len(lacking := years[np.isnan(values).any(axis=1)]):
        span = f"{lacking[0]}" if len(lacking) == 1 else f"{len(lacking)} years"
        notes.append(f"{given.path.name} lacks values for {span}; they come from nearby years.")
    if given.ages[-1] > ages[-1]:
        notes.append(f"{given.path.name}: the plus group takes its values for age {ages[-1]}.")
    return filled_along_years(values)


def _series(name: str, numbers: Array, weight: Array, is_catch: bool) -> DataSeries:
    """A series, from numbers [year, age]. The catch is in weight, and a survey in numbers."""
    cv, size = (CATCH_CV, CATCH_SAMPLE_SIZE) if is_catch else (INDEX_CV, INDEX_SAMPLE_SIZE)
    proportions = ratio(numbers, numbers.sum(axis=1, keepdims=True))
    return DataSeries(
        name=name,
        region=ONE_REGION,
        total=(numbers * weight if is_catch else numbers).sum(axis=1),
        log_sd=np.full(len(numbers), log_sd_from_cv(cv)),
        weight=weight,
        ages=Composition(proportions, np.full(len(numbers), float(size))),
        units="biomass" if is_catch else "numbers",
        gear="" if is_catch else name,
    )


def _catch(numbers: Array, weight: Array, years: Array, notes: list[str]) -> DataSeries:
    """A year that lacks some ages is of the others."""
    is_unknown = np.isnan(numbers) & (numbers > 0).any(axis=1, keepdims=True)
    catch = _series("catch", np.where(is_unknown, 0, numbers), weight, is_catch=True)
    if not is_unknown.any():
        return catch
    listed = ", ".join(map(str, years[is_unknown.any(axis=1)]))
    notes.append(f"The catch lacks some ages in {listed}; the age model fits the known ones.")
    return replace(catch, unknown_ages=is_unknown)


def _surveys(
    survey: TuningSeries, years: Array, ages: Array, biology: dict[str, Array], notes: list[str]
) -> list[DataSeries]:
    """One series for each span of ages that the survey has for long enough."""
    name = survey.name
    given = survey.numbers
    if given.years[0] < years[0]:
        notes.append(f"{name}: years before the first catch, in {years[0]}, were not used.")
    if given.ages[-1] < 0:
        notes.append(f"{name} has no ages, so it is taken as an index of spawning biomass.")
        index = _laid_over(given, years, given.ages[:1])
        series = _series(name, index, biology["sw"] * biology["mo"], is_catch=False)
        return [replace(series, ages=None, units="biomass", timing=survey.timing)]
    if given.ages[0] < ages[0]:
        notes.append(f"{name}: ages under {ages[0]}, the youngest in the catch, were not used.")
    numbers = _laid_over(given, years, ages)
    if len(older := given.ages[given.ages > ages[-1]]):
        notes.append(f"{name}: ages over {ages[-1]} were added to the plus group.")
        numbers[:, -1] += np.nansum(_laid_over(given, years, older), axis=1)
    is_known = ~np.isnan(numbers)
    found = list[DataSeries]()
    patterns, counts = np.unique(is_known[is_known.any(axis=1)], axis=0, return_counts=True)
    for pattern in patterns[np.argsort(-counts, kind="stable")]:
        has_pattern = (is_known == pattern).all(axis=1)
        places = np.flatnonzero(pattern) + 1
        if np.ptp(places) >= len(places) or (found and has_pattern.sum() < SHORTEST_INDEX):
            listed = ", ".join(map(str, years[has_pattern]))
            notes.append(f"{name}: {listed} lack some ages, and were not used.")
            continue
        label = f"{name} ages {ages[pattern][0]}-{ages[pattern][-1]}" if found else name
        if found:
            notes.append(
                f"{name}: its {has_pattern.sum()} years with other ages are the index {label}."
            )
        kept = np.where(has_pattern[:, None], np.nan_to_num(numbers), np.nan)
        series = _series(label, kept, biology["sw"], is_catch=False)
        span = int(places[0]), int(places[-1])
        found.append(replace(series, timing=survey.timing, age_range=span))
    return found


def _with_landings(catch: DataSeries, biology: dict[str, Array], notes: list[str]) -> DataSeries:
    """The catch is all that is killed. Its landed share is by weight."""
    if "lf" not in biology or (biology["lf"] == 1).all():
        return catch
    landed = biology["lf"]
    weight = catch.weight
    if "lw" in biology:
        landed = ratio(landed * biology["lw"], weight, 0)
    elif "dw" in biology:
        landed = 1 - ratio((1 - landed) * biology["dw"], weight, 1)
    landed = np.clip(landed, 0, 1)
    kg = catch.ages.proportions * weight if catch.ages else weight
    notes.append("The catch includes discards. Projected and reference catches are its landings.")
    share = ratio((kg * landed).sum(axis=1), kg.sum(axis=1), 1)
    return replace(catch, landed_share=share, landed_share_at_age=landed)


def _spawning(biology: dict[str, Array], notes: list[str]) -> tuple[float, Array]:
    """The time of spawning, and the weights [year, age] that make up for any other share of M."""
    mature = biology["mo"]
    zero = 0 * biology["mo"]
    of_f = biology.get("pf", zero)
    of_m = biology.get("pm", zero)
    time = float(ratio((of_f * mature).sum(), mature.sum(), 0))
    if not np.allclose(of_f[mature > 0], time):
        notes.append(f"The share of F before spawning varies; its mean, {time:.3g}, is used.")
    if not np.allclose(of_m, time):
        notes.append(
            "The shares of F and M before spawning differ; spawners' weights allow for it."
        )
    return time, biology["sw"] * np.exp(-biology["nm"] * (of_m - time))


def read_lowestoft(folder: Path) -> FisheryData:
    paths = find_files(folder)
    notes = [ASSUMED]
    for key in REQUIRED:
        if key not in paths:
            raise InputError(f"{folder}: has no {key}.dat, with {ROLES[key].meaning}; add it")
    caught = read_by_age(paths["cn"], notes)
    tunings = read_tuning(paths["survey"], notes) if "survey" in paths else []
    last = max([caught.years[-1], *(survey.numbers.years[-1] for survey in tunings)])
    years = np.arange(caught.years[0], last + 1)
    ages = caught.ages
    if ages[0] < 0:
        raise InputError(f"{caught.path}: its first age is {ages[0]}; give one from 0")
    if len(ages) < 2:
        raise InputError(f"{caught.path}: has one age; give at least two, the last a plus group")
    biology = {}
    for key in (key for key in ROLES if key in paths and key not in ("cn", "survey")):
        # Years with no catch need no weights for it, so those go without a note.
        span = caught.years if key in ("cw", "lf", "lw", "dw") else years
        given = read_by_age(paths[key], notes)
        given = _without_zero_weights(given, notes) if key in WEIGHTS else given
        values = _biology(given, span, ages, notes)
        biology[key] = np.pad(values, [(0, len(years) - len(span)), (0, 0)], "edge")
        if key in ("mo", "pf", "pm", "lf") and values.max() > 1 + 1e-6:
            raise InputError(f"{paths[key]}: has {values.max():g}; give proportions, up to 1")
    for key, default in (("sw", "the catch weights"), ("pf", "zero"), ("pm", "zero")):
        if key not in paths:
            notes.append(f"There is no {key}.dat, so for {ROLES[key].meaning} it takes {default}.")
    biology.setdefault("sw", biology["cw"])

    catch = _catch(_laid_over(caught, years, ages), biology["cw"], years, notes)
    surveys = [
        one_survey
        for survey in tunings
        for one_survey in _surveys(survey, years, ages, biology, notes)
    ]
    catch = _with_landings(catch, biology, notes)
    (time, spawning_weight) = _spawning(biology, notes)
    taken = "; ".join(f"{path.name} as {ROLES[key].meaning}" for key, path in paths.items())
    left = sorted(path.name for path in folder.iterdir() if path not in paths.values())
    return FisheryData(
        years=years,
        regions=(ONE_REGION,),
        fleets=(catch,),
        surveys=tuple(surveys),
        natural_mortality=biology["nm"][:, None],
        maturity=biology["mo"][:, None],
        spawning_weight=spawning_weight[:, None],
        spawning_time=time,
        recruit_age=int(ages[0]),
        hints={"zero_catch": "unknown"},
        notes=tuple(notes),
        readings=(f"{folder.resolve().name}: took {taken}. Left {', '.join(left) or 'no file'}.",),
    )
