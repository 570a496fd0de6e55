"""Settings that are allowed, but may well not mean what their author thinks."""

from collections.abc import Iterable, Iterator

from spatialsim.contracts import RealHistory
from spatialsim.data.fishery.records import FisheryData
from spatialsim.management.direct import OnBiomass
from spatialsim.management.rotation import Rotation
from spatialsim.management.rules import ConstantCatch, ConstantF, IndexRule, Threshold
from spatialsim.scenario.management.judging import BETTER, Metrics, is_averaged
from spatialsim.scenario.management.procedure import Misspecification, Procedure

MULTIPLE = 5  # a multiplier or an F this large was more likely meant in per cent, or in tonnes


def _too_large(values: dict[str, float | None], meaning: str) -> Iterator[str]:
    for key, value in values.items():
        if value is not None and value >= MULTIPLE:
            yield f"{key}: {value:g} is taken as {meaning}"


def _spr_percent(key: str, percent: float) -> Iterator[str]:
    if percent < 1:
        yield f"{key}: {percent:g} is taken as {percent:g}%; for {100 * percent:g}%, write that"


def of_metrics(keys: Metrics) -> list[str]:
    shares: dict[str, float | None] = {
        "metrics.overfished_below": keys.overfished_below,
        "metrics.error_tolerance": keys.error_tolerance,
    }
    return [
        *_too_large(shares, "a share, not as tonnes or per cent"),
        *_spr_percent("metrics.spr_percent", keys.spr_percent),
        *_maximised(keys.maximise),
    ]


def _maximised(metric: str) -> Iterator[str]:
    is_a_risk = is_averaged(metric) and metric != "p_rebuilt"
    if is_a_risk or BETTER.get(metric) is False or metric == "years_to_rebuild":
        yield f"metrics.maximise: less {metric} is usually better, and this seeks more"


def of_what_is_told(keys: Procedure, rule: object) -> Iterator[str]:
    method = keys.assessment.method if keys.assessment else ""
    if method == "perfect-knowledge" and keys.told != Misspecification():
        yield "told: perfect knowledge is told the truth whatever this says"
    estimates_it = method in ("age-structured", "size-structured", "surplus-production")
    is_surveyed = isinstance(rule, OnBiomass) and rule.biomass == "survey"
    if keys.told.efficiency_factor != 1 and estimates_it and not is_surveyed:
        yield "told.efficiency_factor: changes nothing, since this model estimates catchability"


def of_real_data(
    keys: Procedure,
    rule: object,
    method: object,
    history: RealHistory,
    areas: Iterable[FisheryData],
) -> Iterator[str]:
    """A fitted history has landings and some surveys' tows, and no other data."""
    if keys.assessment and keys.assessment.method == "perfect-knowledge":
        return
    rule = rule.quota if isinstance(rule, Rotation) else rule
    lacking = {
        survey.gear or survey.name
        for data in areas
        for survey in data.surveys
        if not any(name.partition(":")[0] in history.surveys for name in survey.sources)
        and survey.gear not in history.surveys
    }
    outcome = "it starts with the first managed year"
    if isinstance(rule, IndexRule):
        span = rule.recent_years + rule.earlier_years
        outcome = f"the rule fails, and the last catch stands, until it has {span} managed years"
    elif isinstance(rule, OnBiomass) and (rule.biomass == "survey" or not method):
        lacking &= {rule.survey} if rule.survey else set()
        outcome = "the rule fails, and the last catch stands, until it has been made"
    elif not method:
        return
    if lacking and keys.data.index.endswith("cpue"):
        yield (
            f"data.index: the real years of {history.stock} have no logbooks, so {outcome}; use "
            '"survey"'
        )
    elif lacking:
        yield (
            f"data: the real years of {history.stock} have no tows of "
            f"{', '.join(sorted(lacking))}, so {outcome}; leave that out with data.drop_surveys"
        )
    if keys.assessment and keys.assessment.method == "age-structured":
        yield (
            f"assessment: the real years of {history.stock} have no ages, so its first fits may "
            'fail; "size-structured" and "spatiotemporal" use their sizes'
        )


def of_procedure(
    keys: Procedure, rule: object, *, name: str, areas: int, regions_summed: int, is_perfect: bool
) -> Iterator[str]:
    """Messages that start with a key. name: the rule's. areas: the number of separate fits.
    regions_summed: the number of regions over which the assessment adds up F."""
    multipliers = {
        "max_increase": keys.max_increase,
        "implementation.factor": keys.implementation.factor,
    }
    if isinstance(rule, Rotation):
        name, rule = f"{name}.quota", rule.quota
    if isinstance(rule, IndexRule):
        multipliers[f"{name}.gain"] = rule.gain
    if isinstance(rule, ConstantCatch) and areas > 1:
        yield f"{name}.catch_t: each of the {areas} separate areas gets this much"
    if isinstance(rule, ConstantF):
        multipliers[f"{name}.share"] = rule.share
        rates = {f"{name}.f": rule.f, f"{name}.whole_stock_f": rule.whole_stock_f}
        yield from _too_large(rates, "a rate per year, not as tonnes or per cent")
        yield from _spr_percent(f"{name}.reference.spr_percent", rule.reference.spr_percent)
        if rule.f and regions_summed > 1:
            yield (
                f"{name}.f: here F is summed over {regions_summed} regions, so each gets about "
                f"{rule.f / regions_summed:.3g}, where a pooled fit would give it {rule.f:g}; "
                "whole_stock_f means the same under every structure"
            )
        if is_perfect and rule.reference.recruitment_years:
            yield f"{name}.reference.recruitment_years: perfect knowledge uses the true recruitment"
    if isinstance(rule, Threshold):
        multipliers[f"{name}.lowest_share"] = rule.lowest_share
    if isinstance(rule, Threshold | OnBiomass):
        for key in ("limit_t", "trigger_t"):
            if getattr(rule, key, None) and areas > 1:
                yield f"{name}.{key}: applies in full to each of the {areas} separate areas"
    yield from _too_large(multipliers, "a multiplier, not as per cent")
