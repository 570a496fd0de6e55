"""Facts about an assessment's data that their files leave out."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spatialsim.biology.growth import increment_of, matrix_for
from spatialsim.data.fishery.records import DataSeries, FisheryData, SizeBiology, Units
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.seabed.species import Growth
from spatialsim.scenario.section import Age, Name, Section, Share

ASSUMED_TIMING = 0.5


class Layout(Section):
    """Facts about the data that their files leave out, or that you want to replace."""

    spawning_time: Share | None = None
    """The fraction of the year before spawning. Tidy tables assume 0."""
    survey_timing: Share | dict[Name, Share] | None = None
    """The fraction of the year before the surveys, or before each. Tidy tables assume 0.5."""
    survey_units: Units | dict[Name, Units] | None = None
    """The units of the indices, or of each. Tidy tables assume numbers."""
    fleet_regions: dict[Name, Name] = Field(default={})
    """The region of each fleet."""
    survey_regions: dict[Name, Name] = Field(default={})
    """The region of each survey."""
    survey_plus_groups: list[Name] = Field(default=[])
    """The surveys whose last age holds all older ones too."""
    zero_catch: Literal["no-fishing", "unknown"] | None = None
    """What a year's catch of zero means. By default it is unknown in Lowestoft files, as SAM takes
    it, and no fishing in others."""
    recruit_age: Annotated[int, Field(ge=0, le=30)] | None = None
    """The true age of the youngest class, which comes from the spawners of so many years before.
    By default it is the first age in the files."""
    ages: Literal["from-one", "true"] = "from-one"
    """How keys and outputs number the ages: with the youngest called 1, or by their true age."""
    mean_f_ages: tuple[Age, Age] | None = None
    """The first and last age of Fbar. By default the ASAP3 file's, or else the oldest age."""
    growth: Growth | None = None
    """For the size model: the growth between the classes of sizes.csv."""
    steps_per_year: Annotated[int, Field(ge=1, le=52)] = 4
    """For the size model: the steps that this growth is taken in."""


def _with_growth(biology: SizeBiology | None, layout: Layout, files: Files) -> SizeBiology | None:
    """Recruits then settle evenly through the year."""
    given = layout.growth
    steps = layout.steps_per_year
    if given is None:
        return biology
    if biology is None:
        raise InputError("layout.growth: the data have no sizes; add sizes.csv, or remove it")
    lengths = biology.lengths_mm
    if given.matrix and len(given.matrix) != len(lengths):
        raise InputError(f"layout.growth.matrix: give {len(lengths)} rows, one for each size")
    half = (lengths[1] - lengths[0]) / 2
    edges = np.append(lengths - half, lengths[-1] + half)
    matrix = matrix_for(
        given,
        edges,
        steps,
        biology.natural_mortality.mean(),
        increment=increment_of(given, "layout.growth", files),
    )
    evenly = np.full(steps, 1 / steps)
    return replace(biology, growth=matrix, recruit_steps=evenly)


def _with_ages(data: FisheryData, layout: Layout, notes: list[str]) -> FisheryData:
    """The hint `mean_f_ages` counts from one, however the keys do."""
    recruit_age = data.recruit_age if layout.recruit_age is None else layout.recruit_age
    first_name = recruit_age if layout.ages == "true" else 1
    hints = {"mean_f_ages": (data.age_count,) * 2, **data.hints, "first_age_name": first_name}
    if layout.mean_f_ages:
        hints["mean_f_ages"] = tuple(age - first_name + 1 for age in layout.mean_f_ages)
    data = replace(data, recruit_age=recruit_age, hints=hints)
    first, last = data.hints["mean_f_ages"]
    if not 1 <= first <= last <= data.age_count:
        raise InputError(
            f"layout.mean_f_ages: should be in order, from {data.ages[0]} "
            f"and at most {data.ages[-1]}"
        )
    if first_name != recruit_age:
        notes.append(
            f"The youngest age in the data, {recruit_age}, is called age 1 here, so Fbar of ages "
            f"{first} to {last} is of the data's ages {first + recruit_age - 1} to "
            f'{last + recruit_age - 1}. To number ages as the data do, set layout.ages = "true".'
        )
    return data


def _with_plus_groups(data: FisheryData, layout: Layout, notes: list[str]) -> FisheryData:
    named = layout.survey_plus_groups
    surveys = []
    require_known("layout.survey_plus_groups", named, [s.name for s in data.surveys], "survey")
    for survey in data.surveys:
        first, last = survey.age_range or (1, data.age_count)
        if first < last < data.age_count and survey.name not in named:
            notes.append(
                f"Index {survey.name} ends at the data's age {last + data.recruit_age - 1}, which "
                "is taken as that age alone. If it is a plus group, name the index in "
                "layout.survey_plus_groups."
            )
        is_plus = survey.name in named and last < data.age_count
        surveys.append(replace(survey, ends_in_plus_group=is_plus))
    return replace(data, surveys=tuple(surveys))


def _with_zero_catches(data: FisheryData, layout: Layout, notes: list[str]) -> FisheryData:
    meaning = layout.zero_catch or data.hints.get("zero_catch", "no-fishing")
    fleets = []
    taken, other = ("unknown", "no-fishing") if meaning == "unknown" else ("no fishing", "unknown")
    for fleet in data.fleets:
        is_zero = fleet.total == 0
        if is_zero.any() and not layout.zero_catch:
            notes.append(
                f"Fleet {fleet.name} has a catch of zero in "
                f"{', '.join(map(str, data.years[is_zero]))}, which is taken as {taken}. "
                f'To change that, set layout.zero_catch = "{other}".'
            )
        is_unknown = is_zero & (meaning == "unknown")
        fleets.append(replace(fleet, total=np.where(is_unknown, np.nan, fleet.total)))
    return replace(data, fleets=tuple(fleets))


def _note_zero_weights(data: FisheryData, notes: list[str]) -> None:
    """Notes the zero weights that count, which are those of mature animals and of ages that were
    caught."""
    spawners = ((data.spawning_weight == 0) & (data.maturity > 0)).sum()
    counts = {"mature animals": spawners} | {
        f"the ages that {series.name} caught": (
            (series.weight == 0) & (series.ages.proportions > 0)
        ).sum()
        for series in (*data.fleets, *data.surveys)
        if series.ages and series.units == "biomass"
    }
    for whose, count in counts.items():
        if count:
            notes.append(
                f"{count} weights of {whose} are zero, and are taken as real. If they were not "
                "sampled, give values for them."
            )


def laid_out(data: FisheryData, layout: Layout, files: Files | None = None) -> FisheryData:
    notes = list(data.notes)
    data = _with_ages(data, layout, notes)
    data = _with_plus_groups(data, layout, notes)
    data = _with_zero_catches(data, layout, notes)
    _note_zero_weights(data, notes)

    def changed(
        group: tuple[DataSeries, ...], kind: str, key: str, field: str
    ) -> tuple[DataSeries, ...]:
        given: Any = getattr(layout, key)
        if not isinstance(given, dict):
            given = {} if given is None else dict.fromkeys((series.name for series in group), given)
        require_known(f"layout.{key}", given, [series.name for series in group], kind)
        for series in group if given and field == "region" else ():
            if series.name not in given:
                raise InputError(f"layout.{key}.{series.name}: missing; give every {kind} a region")
        return tuple(replace(s, **{field: given[s.name]}) if s.name in given else s for s in group)

    fleets = changed(data.fleets, "fleet", "fleet_regions", "region")
    surveys = data.surveys
    for key, field in (
        ("survey_regions", "region"),
        ("survey_timing", "timing"),
        ("survey_units", "units"),
    ):
        surveys = changed(surveys, "survey", key, field)
    for survey in (survey for survey in surveys if np.isnan(survey.timing)):
        notes.append(
            f"Index {survey.name} has no timing, and is taken at mid-year, in {survey.units}."
        )
    surveys = tuple(replace(s, timing=ASSUMED_TIMING) if np.isnan(s.timing) else s for s in surveys)

    regions = tuple(dict.fromkeys(series.region for series in (*fleets, *surveys)))
    if len(data.regions) > 1:
        require_known("layout", regions, data.regions, "region")
        regions = data.regions
    elif len(regions) > 1 and data.tags:
        raise InputError("layout: with tags, give the regions in the tables' own region columns")
    copies = len(regions) // len(data.regions)
    return replace(
        data,
        regions=regions,
        fleets=fleets,
        surveys=surveys,
        natural_mortality=data.natural_mortality.repeat(copies, axis=1),
        maturity=data.maturity.repeat(copies, axis=1),
        spawning_weight=data.spawning_weight.repeat(copies, axis=1),
        spawning_time=data.spawning_time if layout.spawning_time is None else layout.spawning_time,
        size_biology=_with_growth(data.size_biology, layout, files or Files(Path())),
        notes=tuple(notes),
    )
