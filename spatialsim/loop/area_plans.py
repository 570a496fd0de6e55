"""The areas that a procedure's rule manages apart, and the check that it can."""

from collections.abc import Iterable
from typing import Any

from spatialsim.contracts import REST, Design, ManagedArea
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, require_known, under
from spatialsim.management.by_region import ByRegion
from spatialsim.management.rotation import Rotation
from spatialsim.scenario.management.procedure import Procedure

# These redraw the regions or the series, which an area's own data would not follow.
REDRAWING = (
    "merge_regions",
    "merge_fleets",
    "merge_surveys",
    "drop_regions",
    "drop_fleets",
    "misplaced",
)
WITHOUT_SIZES = "age-structured", "surplus-production", "external"


def _with_own_rules(rule: ByRegion, design: Design) -> dict[str, ManagedArea]:
    with under("regions"):
        areas = design.managed_areas([name for name in rule.regions if name != REST])
    for name in areas.keys() - rule.regions.keys():
        share = f"{areas[name].ground_share:.0%}"
        raise InputError(f"regions.{name}: missing; {share} of the ground has no rule, so add one")
    for name in rule.regions.keys() - areas.keys():
        raise InputError(f"regions.{name}: the other areas leave it no ground; remove it")
    for name, keys in rule.regions.items():
        if keys.method in ("by-region", "rotation"):
            raise InputError(
                f"regions.{name}.method: cannot be {keys.method}; to rotate these areas, make the "
                "by-region rule the quota of a rotation"
            )
    return areas


def areas_of(rule: Any, design: Design, regions: tuple[str, ...]) -> dict[str, ManagedArea]:
    """None for a rule that treats the stock as a whole. Messages start with a key of the rule."""
    if isinstance(rule, ByRegion):
        return _with_own_rules(rule, design)
    if not isinstance(rule, Rotation):
        return {}
    if isinstance(rule.quota_rule, Rotation):
        raise InputError("quota.method: cannot be a rotation too; use a rule that sets a catch")
    if isinstance(rule.quota_rule, ByRegion):
        if rule.closed_catch == "moved":
            raise InputError("closed_catch: areas with their own rules never move it; remove this")
        with under("quota"):
            areas = _with_own_rules(rule.quota_rule, design)
        require_known("areas", rule.areas or [], areas.keys() - {REST}, "area of the quota named")
        return areas
    if rule.by == "growth" or rule.forgoes:
        with under("areas"):
            return design.managed_areas(rule.areas or regions)
    return {}


def has_own_quotas(rule: Any) -> bool:
    return isinstance(rule.quota_rule if isinstance(rule, Rotation) else rule, ByRegion)


def check_areas(
    keys: Procedure, rule: Any, areas: dict[str, ManagedArea], assessed: Iterable[FisheryData]
) -> None:
    """Messages start with a key of the procedure."""
    for key in (key for key in REDRAWING if getattr(keys.data, key)):
        raise InputError(f"data.{key}: cannot be used when areas are managed apart; remove it")
    if keys.data.index == "geostatistical" and not all(
        area_keys.is_region for area_keys in areas.values()
    ):
        raise InputError('data.index: only regions have a geostatistical index; use "survey"')
    if has_own_quotas(rule) and keys.apportionment.by != "assessment":
        raise InputError("apportionment.by: each area's rule sets its own quota; remove this")
    fits = list(assessed)
    if len(fits) > 1 and isinstance(rule, Rotation):
        raise InputError('structure: this rotation weighs all areas at once; use "spatial"')
    for area in (area for area in areas.values() if len(area.region_shares) > 1 and len(fits) > 1):
        raise InputError(
            f'structure: "{area.name}" lies in several regions, which are fitted apart; use '
            '"pooled", or cut it at their border'
        )
    if (keys.assessment and len(areas) > len(fits)) and not any(data.surveys for data in fits):
        raise InputError("rule: needs a survey to share the estimate among the areas; add one")
    if isinstance(rule, Rotation) and rule.growth_from == "assessment":
        method = keys.assessment.method if keys.assessment else ""
        sees_regions = keys.structure == "spatial" and all(
            area_keys.is_region for area_keys in areas.values()
        )
        if method in ("", *WITHOUT_SIZES) or (method == "size-structured" and not sees_regions):
            raise InputError(
                "rule.growth_from: needs sizes by area; assess by perfect-knowledge, spatiotemporal"
                ', or by a size model with structure = "spatial" if the areas are regions'
            )
