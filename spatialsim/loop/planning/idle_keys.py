"""The keys of a procedure that have nothing to act on."""

from collections.abc import Iterator

from spatialsim.contracts.plugins import Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Procedure
from spatialsim.scenario.management.slips import changed_keys, idle

# What each key changes in the data. It acts only if a plug-in reads one of those.
TOPICS_OF_KEYS = {
    "data.index": ("indices",),
    "data.drop_surveys": ("indices",),
    "data.merge_fleets": ("catches",),
    "data.merge_surveys": ("pooling",),
    "data.pool_indices": ("pooling",),
    "data.pool_compositions": ("ages", "sizes"),
    "data.pool_biology": ("biology",),
    "data.pool_errors": ("errors",),
    "data.catch_cv": ("errors",),
    "data.index_cv": ("errors",),
    "data.catch_sample_size": ("errors",),
    "data.index_sample_size": ("errors",),
    "data.use_tags": ("tags",),
    "data.tag_sample_size": ("tags",),
    "told.natural_mortality_per_year": ("biology",),
    "told.natural_mortality_factor": ("biology",),
    "told.growth": ("biology",),
    "told.weight_factor": ("biology",),
    "told.efficiency_factor": ("efficiency",),
    "told.ageing_error": ("ages",),
}
AFTER_THE_RULE = "apportionment", "implementation", "max_increase", "max_decrease"
BEFORE_THE_RULE = "structure", "interval_years", "data", "told", "timeout_seconds"
POOLING = tuple(f"data.pool_{what}" for what in ("indices", "compositions", "biology", "errors"))


def _of_what_is_read(keys: Procedure, reads: set[str], layout: FisheryData) -> Iterator[str]:
    for key, topics in TOPICS_OF_KEYS.items():
        if not reads & set(topics):
            yield from idle(keys, [key], f"nothing here reads the {' or '.join(topics)}")
    is_separate = keys.structure == "separate"
    if not (is_separate or "pooling" in reads):
        unpooled = "structure", "data.merge_regions"
        yield from idle(keys, unpooled, "nothing here reads pooled series")
    if keys.structure == "pooled" and not reads & {"ages", "sizes", "errors"}:
        yield from idle(keys, ["data.merge_fleets"], "the fleets are all pooled")
    if not reads & {"catches", "indices"}:
        yield from idle(keys, ["data.window_years"], "nothing here reads the earlier years")
        if any(dropped.survey for dropped in keys.data.drop_years):
            yield from idle(keys, ["data.drop_years"], "nothing here reads the indices")
    if not reads & {"ages", "sizes"} and any(
        dropped.only not in (None, "total") for dropped in keys.data.drop_years
    ):
        yield from idle(keys, ["data.drop_years"], "nothing here reads the compositions")
    if not keys.assessment:
        yield from idle(keys, ["data.other_deaths"], "a rule on its own works in landings")
    if layout.ground is not None:
        yield from idle(keys, ["data.use_tags", "data.tag_sample_size"], "the seabed has no tags")
    if not any(fleet.dead for fleet in layout.fleets):
        yield from idle(keys, ["data.other_deaths"], "the fleets kill only what they land")
    if len(layout.regions) == 1 and len(layout.fleets) == 1:
        if keys.structure != "spatial":  # which is some assessments' default
            yield from idle(keys, ["structure"], "there is one region and one fleet")
        if not keys.data.merge_surveys:
            yield from idle(keys, POOLING, "there is nothing to pool")


def _of_the_apportionment(keys: Procedure, layout: FisheryData) -> Iterator[str]:
    by = keys.apportionment.by
    if len(layout.fleets) == 1:
        yield from idle(keys, ["apportionment"], "there is one fleet in one region")
    if not by.startswith("survey"):
        yield from idle(keys, ["apportionment.surveys"], "the shares are not by survey")
    if by in ("equal", "gear-equal", "weights"):
        yield from idle(keys, ["apportionment.years"], "the shares are fixed")
    if by == "none" and layout.ground is None:
        yield from idle(keys, ["apportionment.by"], "only the seabed's fleets can change region")
    if not keys.implementation.spread:
        yield from idle(keys, ["implementation.error"], "its spread is zero")


def _all_idle(
    keys: Procedure, assessment: Traits | None, rule: Traits | None, layout: FisheryData
) -> Iterator[str]:
    if rule is None:
        yield from idle(keys, AFTER_THE_RULE, "there is no rule")
    else:
        yield from _of_the_apportionment(keys, layout)
        is_unpooled = rule.advises_by_area or bool(assessment and assessment.sees_truth)
        if is_unpooled and keys.apportionment.is_as_advised:
            yield from idle(keys, ["apportionment.years"], "no advice is shared by past catch")
    if rule is None and assessment is None:
        unused = (
            BEFORE_THE_RULE
            if keys.gear or keys.in_season.min_kg_per_tow
            else (*BEFORE_THE_RULE, "species")
        )
        yield from idle(keys, unused, "there is no assessment and no rule")
    elif assessment and assessment.sees_truth:
        for key in changed_keys(keys):
            if key.partition(".")[0] in ("structure", "data", "told"):
                yield f"{key}: perfect knowledge is told the truth whatever this says"
    else:
        reads = {topic for traits in (assessment, rule) if traits for topic in traits.reads}
        if assessment and rule and rule.areas:  # the survey shares out the estimate
            reads |= {"indices", "sizes"}
        yield from _of_what_is_read(keys, reads, layout)


def idle_keys(
    keys: Procedure, assessment: Traits | None, rule: Traits | None, layout: FisheryData
) -> list[str]:
    """One warning for each. layout: the operating model's data."""
    by_key: dict[str, str] = {}
    for warning in _all_idle(keys, assessment, rule, layout):
        by_key.setdefault(warning.partition(":")[0], warning)
    return list(by_key.values())
