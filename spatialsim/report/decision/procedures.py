"""What a procedure does, in a sentence, from its keys as a run stored them."""

from collections.abc import Iterator
from typing import Any

from spatialsim.report.text import listed, sentence

Keys = dict[str, Any]

ASSESSMENTS = {
    "perfect-knowledge": "knows the true stock",
    "age-structured": "fits an age model",
    "size-structured": "fits a size model",
    "surplus-production": "fits a production model",
    "spatiotemporal": "fits a spatial model to the survey's tows",
    "external": "runs an external assessment",
}
STRUCTURES = {
    "pooled": "to the pooled data",
    "fleets-as-areas": "with each region's fleets kept apart",
    "separate": "to each region alone",
    "spatial": "that sees the regions",
}
LOST_GROUND = {
    "mean": "gives unsurveyed ground the mean of the rest",
    "nothing": "counts unsurveyed ground as empty",
    "geostatistical": "predicts unsurveyed ground with a geostatistical index",
}
SHARES = {
    "survey": "by the survey",
    "survey-and-gear-catch": "by the survey and past catches",
    "equal": "equally",
    "gear-equal": "equally among the gears",
    "weights": "in fixed parts",
    **dict.fromkeys(
        ("region-catch", "gear-catch", "region-gear-catch", "fleet-catch"), "by past catches"
    ),
}


def _amounts(given: Any, unit: str) -> str:
    if isinstance(given, dict):
        return listed([f"{_amounts(amount, unit)} for {name}" for name, amount in given.items()])
    return f"{given:,.6g} {unit}"


def _fishing_mortality(rule: Keys) -> str:
    reference, share = rule.get("reference", {}), rule.get("share", 1)
    level = "FMSY" if reference.get("basis") == "msy" else f"F{reference.get('spr_percent', 40):g}%"
    for key in ("f", "whole_stock_f"):
        level = level if rule.get(key) is None else f"an F of {rule[key]:g}"
    level = f"each region's {level}" if reference.get("by_region") else level
    return f"fishes at {level}" if share == 1 else f"fishes at {100 * share:.3g}% of {level}"


def _by_area(rules: dict[str, Keys], is_assessed: bool) -> Iterator[str]:
    """Areas that have the same rule are named together."""
    areas_by_action: dict[str, list[str]] = {}
    for name, rule in rules.items():
        area = "the rest of the ground" if name == "rest" else name
        areas_by_action.setdefault(listed(list(_rules(rule, is_assessed))), []).append(area)
    for action, areas in areas_by_action.items():
        yield f"{action} in {'each of ' * (len(areas) > 1)}{listed(areas)}"


def _rules(rule: Keys, is_assessed: bool) -> Iterator[str]:
    if rule.get("method") == "rotation":
        if rule.get("by") == "growth":
            yield "closes areas while their biomass would grow fast"
        else:
            yield "closes for a time the regions with the most small animals"
        quota = {"method": "constant-catch" if "catch_t" in rule["quota"] else "constant-f"}
        yield from _rules(quota | rule["quota"], is_assessed)
    elif rule.get("method") == "by-region":
        yield from _by_area(rule["regions"], is_assessed)
    else:
        yield _simple_rule(rule, is_assessed)


def _simple_rule(rule: Keys, is_assessed: bool) -> str:
    method = rule.get("method", "")
    if method == "constant-catch":
        return f"takes {_amounts(rule['catch_t'], 't a year')}"
    if method == "index":
        return "moves the catch with the abundance index"
    if method in ("constant-f", "threshold", "sloped"):
        action = _fishing_mortality(rule)
    elif method == "exploitation-rate":
        is_estimated = is_assessed and rule.get("biomass") != "survey"
        biomass = "estimated spawning biomass" if is_estimated else "surveyed biomass"
        action = f"takes {100 * rule['rate']:.3g}% of the {biomass}"
    elif method == "effort":
        key = "tows" if "tows" in rule else "days_at_sea"
        action = f"allows {_amounts(rule[key], key.replace('_', ' ') + ' a year')}"
    else:
        return "follows an external rule" if method == "external" else f"follows the rule {method}"
    has_a_cut = any(key.startswith(("limit", "trigger")) for key in rule)
    return action + " (less when the stock is low)" * (
        has_a_cut or method in ("threshold", "sloped")
    )


def _assessment(keys: Keys, has_regions: bool) -> str:
    method = keys["assessment"]["method"]
    words = [ASSESSMENTS.get(method, f"fits the model {method}")]
    if has_regions and method not in ("perfect-knowledge", "spatiotemporal"):
        words.append(STRUCTURES[keys.get("structure", "pooled")])
    if (interval := keys.get("interval_years", 1)) > 1:
        words.append(f"every {interval} years")
    return " ".join(words)


def _closures(closures: list[Keys]) -> Iterator[str]:
    by_kind: dict[str, list[str]] = {}
    for closure in (closure for closure in closures if closure.get("to") != "surveys"):
        kind = " for part of each year" if len(closure.get("months", range(12))) < 12 else ""
        kind = " for some years" if closure.get("last_year") is not None else kind
        kind = " in rotation" if closure.get("open_years") else kind
        kind = f" to {listed(closure['fleets'])}{kind}" if closure.get("fleets") else kind
        by_kind.setdefault(kind, []).extend(closure["areas"])
    for kind, areas in by_kind.items():
        yield f"closes {listed(list(dict.fromkeys(areas)))}{kind}"


def _surveys(changes: dict[str, Keys]) -> Iterator[str]:
    for name, change in changes.items():
        tows = f" with {change['tows']:,} tows" if change.get("tows") else ""
        where = f" in {listed(change['areas'])}" if change.get("areas") else ""
        if tows or where or not change.get("lost_ground"):
            yield f"runs its own design of {name}{tows}{where}"
        if change.get("lost_ground"):
            yield LOST_GROUND[change["lost_ground"]]


def _actions(keys: Keys, has_regions: bool) -> Iterator[str]:
    yield from _surveys(keys.get("surveys", {}))
    if keys.get("assessment"):
        yield _assessment(keys, has_regions)
    if keys.get("diagnostics", {}).get("rho_adjustment", "never") != "never":
        yield "adjusts for Mohn's rho"
    if not keys.get("rule"):
        yield "fishes as in the last year of the history"
    else:
        yield from _rules(keys["rule"], is_assessed=bool(keys.get("assessment")))
        if has_regions and (how := SHARES.get(keys.get("apportionment", {}).get("by"))):
            yield f"shares that out {how}"
    if any(keys.get(key) is not None for key in ("max_increase", "max_decrease")):
        yield "limits the change from year to year"
    yield from _closures(keys.get("closures", []))
    gears = keys.get("gear") or []
    for gear in gears if isinstance(gears, list) else [gears]:
        where = f" in {listed(gear['areas'])}" if gear.get("areas") else ""
        for end in ("minimum", "maximum"):
            if (size := gear.get(f"{end}_size_mm")) is not None:
                yield f"sets a {end} size of {_amounts(size, 'mm')}{where}"
        if gear.get("ring_mm"):
            yield f"brings in rings of {gear['ring_mm']:g} mm"


def in_a_sentence(keys: Keys, has_regions: bool) -> str:
    *first, last = actions = list(_actions(keys, has_regions))
    # Semicolons keep the actions apart where one of them holds a list.
    has_a_list = first and any(", " in action for action in actions)
    text = f"{'; '.join(first)}; and {last}" if has_a_list else listed(actions)
    return keys.get("description") or f"{sentence(text)}."
