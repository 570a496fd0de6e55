"""What a procedure does, in a sentence, from its keys as a run stored them."""

from collections.abc import Iterator
from typing import Any

from spatialsim.report.text import sentence
from spatialsim.scenario.spellings import value_of
from spatialsim.wording import amounts, listed

Keys = dict[str, Any]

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


def _by_name(verb: str, plugin: Keys) -> str:
    """A plug-in's action by its name, for results that were stored without the plug-in's own
    words."""
    options = ", ".join(f"{key} = {value}" for key, value in plugin.items() if key != "method")
    return f"{verb} {plugin['method']}" + (f" ({options})" if options else "")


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


def _actions(keys: Keys, own_words: dict[str, str], has_regions: bool) -> Iterator[str]:
    yield from _surveys(keys.get("surveys", {}))
    if keys.get("assessment"):
        action = own_words.get("assessment") or _by_name("fits the model", keys["assessment"])
        interval = keys.get("interval_years", 1)
        yield f"{action} every {interval} years" if interval > 1 else action
    if keys.get("diagnostics", {}).get("rho_adjustment", "never") != "never":
        yield "adjusts for Mohn's rho"
    if not keys.get("rule"):
        yield "fishes as in the last year of the history"
    else:
        action = own_words.get("rule") or _by_name("follows the rule", keys["rule"])
        yield from action.split("; ")
        if has_regions and (how := SHARES.get(keys.get("apportionment", {}).get("by"))):
            yield f"shares that out {how}"
    if any(keys.get(key) is not None for key in ("max_increase", "max_decrease")):
        yield "limits the change from year to year"
    in_season = keys.get("in_season", {})
    if lowest := value_of(in_season, "min_kg_per_tow"):
        yield f"shuts an area when its catch rate falls below {amounts(lowest, 'kg a tow')}"
    if capped := list(in_season.get("bycatch_numbers", {})):
        yield f"caps the bycatch of {listed(capped)}"
    yield from _closures(keys.get("closures", []))
    gears = keys.get("gear") or []
    for gear in gears if isinstance(gears, list) else [gears]:
        where = f" in {listed(gear['areas'])}" if gear.get("areas") else ""
        for end in ("minimum", "maximum"):
            if (size := value_of(gear, f"{end[:3]}_size_mm")) is not None:
                yield f"sets a {end} size of {amounts(size, 'mm')}{where}"
        if gear.get("ring_mm"):
            yield f"brings in rings of {gear['ring_mm']:g} mm"


def in_a_sentence(keys: Keys, own_words: dict[str, str], has_regions: bool) -> str:
    """What a procedure does, in a sentence. own_words: what its "assessment" and its "rule" say
    that they do."""
    *first, last = actions = list(_actions(keys, own_words, has_regions))
    # Semicolons keep the actions apart where one of them holds a list.
    has_a_list = first and any(", " in action for action in actions)
    text = f"{'; '.join(first)}; and {last}" if has_a_list else listed(actions)
    return keys.get("description") or f"{sentence(text)}."
