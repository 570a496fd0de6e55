"""Small scenarios that between them have every pair of features. All values are invented."""

import itertools
import random
from typing import get_args

from spatialsim.scenario.management.procedure import Apportionment, Structure

HISTORY, FEEDBACK = 14, 4
MANAGED = HISTORY + 1
BOTH = False, True
BY_AGE = {"form": "by-age", "fixed_at_one": [5, 6]}
RULES = {
    "none": None,
    "constant-catch": {"catch_t": 25},
    "constant-f": {},
    "threshold": {"limit": 0.2},
    "sloped": {},
    "index": {},
    "exploitation-rate": {"rate": 0.1, "trigger_t": 50},
    "effort": {"tows": 600},
    "rotation": {"quota": {"catch_t": 25}, "small_below_mm": 90, "close_above": 0.2},
    "by-region": {
        "regions": {
            "West": {"method": "constant-catch", "catch_t": 8},
            "Middle": {"method": "exploitation-rate", "rate": 0.1},
            "East": {"method": "index"},
        }
    },
    "by area": {
        "method": "by-region",
        "regions": {
            "Reserve": {"method": "constant-catch", "catch_t": 8},
            "rest": {"method": "index"},
        },
    },
    "the plan": {
        "method": "rotation",
        "by": "growth",
        "close_above": 0.02,
        "open_below": 0,
        "max_closed_share": 0.6,
        "quota": {
            "method": "by-region",
            "regions": {
                "Reserve": {"method": "exploitation-rate", "rate": 0.1},
                "rest": {"method": "effort", "tows": 300},
            },
        },
    },
}
ASSESSMENTS = {
    "none": None,
    "perfect-knowledge": {},
    "age-structured": {"selectivity": BY_AGE},
    "size-structured": {},
    "surplus-production": {},
    "spatiotemporal": {"knots": 4},
}
CLOSURES = {
    "none": [],
    "a region": [{"areas": ["West"]}],
    "to surveys too": [{"areas": ["West"], "to": "both"}],
    "for a while": [{"areas": ["West"], "first_year": MANAGED + 1, "last_year": MANAGED + 2}],
    "in turn": [
        {"areas": [area], "first_year": MANAGED + n, "closed_years": 1, "open_years": 1}
        for n, area in enumerate(["West", "East"])
    ],
    "a season": [{"areas": ["West", "East"], "months": [1, 2, 3, 4, 5, 6]}],
    "an area": [{"areas": ["Reserve"]}],  # all of the West, and half of the Middle
    "to one fleet": [{"areas": ["West"], "fleets": ["dredge"]}],
}
DATA_STEPS = {
    "none": {},
    "lag": {"lag_years": 2},
    "window": {"window_years": 10},
    "drop a region": {"drop_regions": ["West"]},
    "drop a fleet": {"drop_fleets": ["dredge:East"]},
    "merge": {"merge_regions": {"Inshore": ["West", "Middle"]}},
    "misplace": {"misplaced": [{"source": "West", "to": "Middle", "share": 0.3}]},
    "cpue": {"index": "standardised-cpue"},
    "geostatistical": {"index": "geostatistical"},
}
DIAGNOSTICS = {"retrospective_peels": 1, "residuals": True, "rho_adjustment": "outside-interval"}
PACES = {"yearly": {}, "every other": {"interval_years": 2}, "limited": {"max_increase": 0.1}}
FEATURES = {
    "rule": list(RULES),
    "assessment": list(ASSESSMENTS),
    "structure": get_args(Structure),
    "apportionment": get_args(Apportionment.model_fields["by"].annotation),
    "closure": list(CLOSURES),
    "data": list(DATA_STEPS),
    "pace": list(PACES),
    "drawn": BOTH,
    "reference set": BOTH,
    "crowding": BOTH,
    "two fleets": BOTH,
    "two species": BOTH,
    "fitted": BOTH,
    "regional": BOTH,
    "by place": BOTH,
    "a second survey": BOTH,
    "a changing sea": BOTH,
    "its own survey": BOTH,
    "gaps and domes": BOTH,
    "diagnostics": BOTH,
    "weighted cells": BOTH,
}
# These get scenarios of their own, so that the others keep their numbers.
ADDED = {
    ("rule", "by-region"),
    ("rule", "by area"),
    ("rule", "the plan"),
    ("closure", "to one fleet"),
}
LATER_FEATURES = "by place", "a second survey"
LATEST_FEATURES = (
    "a changing sea",
    "its own survey",
    "gaps and domes",
    "diagnostics",
    "weighted cells",
)
# Where it makes no difference to the cover, these take their first and quickest levels.
COSTLY = "assessment", "drawn", "reference set", "crowding", "two species", "fitted", "diagnostics"
OF_THE_SEABED = [
    *(("rule", name) for name in ("effort", "rotation", "by area", "the plan")),
    *(("assessment", name) for name in ("size-structured", "spatiotemporal")),
    *(("closure", name) for name in ("a season", "an area")),
    *(("data", name) for name in ("cpue", "geostatistical")),
]
NOT_BY_AREA = [
    *(("apportionment", name) for name in FEATURES["apportionment"] if name != "assessment"),
    *(("data", name) for name in ("drop a region", "drop a fleet", "merge", "misplace")),
]
# These cannot even be written down.
UNWRITABLE = [
    {("regional", True), (name, True)}
    for name in (
        "crowding",
        "two species",
        "fitted",
        *LATER_FEATURES,
        "its own survey",
        "weighted cells",
    )
]
# `check` is expected to refuse these. A scenario that has one shows nothing of its other pairs.
REFUSED = [
    *({("regional", True), other} for other in OF_THE_SEABED),
    *({("assessment", "none"), ("rule", name)} for name in ("constant-f", "threshold", "sloped")),
    *({("assessment", name), ("diagnostics", True)} for name in ("none", "perfect-knowledge")),
    {("rule", "effort"), ("structure", "separate")},
    *(
        {("rule", name), other}
        for name in ("by-region", "by area", "the plan")
        for other in NOT_BY_AREA
    ),
    *(
        {("rule", name), other}
        for name in ("by area", "the plan")
        for other in (("structure", "separate"), ("data", "geostatistical"))
    ),
    {("data", "drop a fleet"), ("structure", "separate")},
    {("assessment", "surplus-production"), ("structure", "spatial")},
]
PLAINEST = {name: levels[0] for name, levels in FEATURES.items()} | {"rule": "constant-catch"}


def _with(*switches, **levels):
    return PLAINEST | dict.fromkeys(switches, True) | levels


# What runs by default. It is chosen, so that it does not move when a feature is added.
SLICE = {
    "ages": _with(
        "regional", "diagnostics", assessment="age-structured", rule="threshold", data="lag"
    ),
    "sizes": _with(
        "weighted cells", assessment="size-structured", rule="constant-f", apportionment="survey"
    ),
    "production": _with(
        assessment="surplus-production", rule="exploitation-rate", pace="every other"
    ),
    "spatial": _with(
        assessment="spatiotemporal", structure="spatial", rule="constant-catch", closure="an area"
    ),
    "climate": _with(
        "a changing sea", "its own survey", assessment="perfect-knowledge", rule="sloped"
    ),
    "plan": _with("two fleets", "by place", "a second survey", rule="the plan"),
    "spanning": _with("its own survey", "crowding", rule="by area", pace="limited"),
    "regions": _with("regional", "two fleets", rule="by-region", closure="in turn"),
    "effort": _with(
        "weighted cells", "two species", rule="effort", apportionment="weights", closure="a season"
    ),
    "index": _with(
        "regional",
        "reference set",
        "a changing sea",
        rule="index",
        structure="separate",
        closure="for a while",
    ),
    "rotation": _with(
        "drawn", "gaps and domes", rule="rotation", data="merge", apportionment="none"
    ),
    "fitted": _with("fitted", rule="none", closure="to surveys too"),
}


def pairs_of(choice):
    return {frozenset(pair) for pair in itertools.combinations(choice.items(), 2)}


def every_pair():
    return {
        frozenset([(one, first), (other, second)])
        for one, other in itertools.combinations(FEATURES, 2)
        for first, second in itertools.product(FEATURES[one], FEATURES[other])
    } - set(map(frozenset, UNWRITABLE))


def covering(seed):
    """Choices that should run, and between them have every pair that can. Each starts from a pair
    that is still missing, and takes the levels that add the most."""
    barred, chance = set(map(frozenset, [*UNWRITABLE, *REFUSED])), random.Random(seed)
    pairs = sorted(every_pair() - barred, key=lambda pair: sorted(map(str, pair)))
    names = [name for name in FEATURES if name not in (*LATER_FEATURES, *LATEST_FEATURES)]
    early = [pair for pair in pairs if all(name in names for name, _ in pair)]
    choices = _cover([pair for pair in early if not pair & ADDED], names, ADDED, barred, chance)
    choices += _cover([pair for pair in early if pair & ADDED], names, set(), barred, chance)
    for added in (LATER_FEATURES, LATEST_FEATURES):
        names, choices = (
            [*names, *added],
            [choice | dict.fromkeys(added, False) for choice in choices],
        )
        covered = set().union(*map(pairs_of, choices))
        left = [p for p in pairs if p not in covered and all(name in names for name, _ in p)]
        choices += _cover(left, names, set(), barred, chance)
    return choices


def _cover(wanted, names, left_out, barred, chance):
    chance.shuffle(wanted)
    missing, choices = set(wanted), []
    for pair in (pair for pair in wanted if pair in missing):
        choice = dict(pair)
        others = [name for name in names if name not in choice]
        for name in chance.sample(others, len(others)):
            levels = [level for level in FEATURES[name] if (name, level) not in left_out]
            gains = {
                level: {frozenset([(name, level), chosen]) for chosen in choice.items()}
                for level in (levels if name in COSTLY else chance.sample(levels, len(levels)))
            }
            allowed = [level for level in gains if not gains[level] & barred]
            choice[name] = max(allowed, key=lambda level: len(gains[level] & missing))
        missing -= pairs_of(choice)
        choices.append({name: choice[name] for name in names})
    return choices


def refused():
    return [PLAINEST | dict(pair) for pair in REFUSED]


def _strip(west_m, east_m):
    return {"polygon": [[west_m, -1], [east_m, -1], [east_m, 2001], [west_m, 2001]]}


def _species(choice, k_per_year):
    crowding = {"added_per_year": 0.2, "at_per_m2": 3, "below_mm": 70}
    crowding |= {"growth_slowing": 0.2} if choice["by place"] else {}
    return (
        {
            "sizes": 12,
            "min_length_mm": 20,
            "max_length_mm": 140,
            "ages": 6,
            "growth": {"linf_mm": 140, "k_per_year": k_per_year, "spread": 0.3},
            "weight": {"a_kg": 3.65e-8, "b": 2.878},
            "maturity": {"l50_mm": 65, "l95_mm": 90},
            "natural_mortality_per_year": 0.3,
            "recruitment": {"unfished_per_m2": 3, "steepness": 0.9},
        }
        | ({"density_dependence": crowding} if choice["crowding"] else {})
        | (BY_PLACE if choice["by place"] else {})
        | ({"responses": RESPONSES} if choice["a changing sea"] else {})
    )


RESPONSES = [
    {"of": "natural-mortality", "covariate": "heat", "log_slope": 0.1},
    {"of": "growth", "covariate": "heat", "log_slope": 0.05},
    {"of": "recruitment", "covariate": "heat", "optimum": 10, "width": 2},
]
HEAT = {"value": 10, "trend": {"value": 0.05, "per_degree_north": 10}}
OWN_SURVEYS = {
    "survey": {"areas": ["Reserve", "East"], "lost_ground": "nothing", "stations": "fixed"}
    | {"replaced_share": 0.3, "cost_per_tow": 5},
    "extra": {"allocation": "neyman", "first_year": MANAGED + 1, "interval_years": 2},
}
GAPS = {
    "drop_years": [
        {"survey": "survey", "years": [9, MANAGED + 1]},
        {"fleet": "dredge", "last_year": 6, "only": "compositions"},
    ],
    "index_sample_size": {"10": 50},
}


BY_PLACE = {
    "local_growth": [{"areas": ["Reserve"], "linf_mm": 120, "linf_sd_mm": 8, "k_per_year": 0.35}],
    "local_weight": [{"areas": ["East"], "a_kg": 4.5e-8, "b": 2.878}],
    "weight_factor": {"by_month": [0.9] * 6 + [1.1] * 6, "by_year": {"12": 0.8}},
}


def _seabed(choice, is_noisy):
    names = ["scallop", "clam"][: 1 + choice["two species"]]
    history_f = [0.1 + 0.02 * min(year, 16 - year) * 1.5 for year in range(HISTORY)]

    def fleet(l50_mm, share):
        selectivity = {"l50_mm": l50_mm, "l95_mm": l50_mm + 15}
        if choice["gaps and domes"]:
            selectivity |= {"falling_l95_mm": 110, "falling_l50_mm": 140}
        catches = {"efficiency": 0.5, "selectivity": selectivity}
        by_species = {
            name: catches | {"history_f": [share * f for f in history_f]} for name in names
        }
        by_species |= {"clam": catches} if "clam" in names else {}
        samples = (
            {} if is_noisy else {"ages_sampled": 20_000, "sizes_sampled": 20_000, "catch_cv": 0.01}
        )
        return (
            {"targeting": {"power": 2 * is_noisy}, "max_sweeps_per_year": 20}
            | samples
            | {"catches": by_species}
        )

    seen = {"efficiency": 0.5, "selectivity": {"l50_mm": 45, "l95_mm": 65}}
    seen |= {"extra_zeros": 0.2} if choice["gaps and domes"] and is_noisy else {}
    survey = {"tows": 90, "catches": dict.fromkeys(names, seen)}
    survey |= {} if is_noisy else GOOD_SURVEY
    camera = survey | {"areas": ["Reserve"], "month": 1, "tow_area_m2": 200}
    fields = {
        "recruitment_field": {"range_km": 2, "log_sd": 0.6},
        "mortality_field": {"range_km": 2, "log_sd": 0.3},
    }
    return (fields if is_noisy else {}) | {
        "steps_per_year": 2,
        "burn_in_years": 0,
        "depletion": "cell" if is_noisy else "node",
        "ground": {"outline": _strip(0, 2100), "crs": "local", "nodes": 50, "cell_area_m2": 500}
        | ({"cell_area_m2": 125, "tows_per_cell": 4} if choice["weighted cells"] else {}),
        "regions": {"West": _strip(-1, 700), "Middle": _strip(700, 1400), "East": "rest"},
        "covariates": {"heat": HEAT} if choice["a changing sea"] else {},
        "areas": {"Reserve": _strip(-1, 1050)},
        "species": {name: _species(choice, 0.45 + 0.1 * n) for n, name in enumerate(names)},
        "fleets": {"dredge": fleet(85, 1)}
        | ({"rake": fleet(65, 0.3)} if choice["two fleets"] else {}),
        "surveys": {"survey": survey} | ({"camera": camera} if choice["a second survey"] else {}),
    }


GOOD_SURVEY = {"tows": 300, "tow_log_sd": 0, "ages_sampled": 20_000}


def _regional(choice, is_noisy):
    regions = ["West", "Middle", "East"]
    errors = {} if is_noisy else {"cv": 0.01, "sample_size": 20_000}
    history_f = [0.1 + 0.03 * min(year, 16 - year) for year in range(HISTORY)]
    gears = {"dredge": 3, "rake": 2} if choice["two fleets"] else {"dredge": 3}
    recruitment = {"curve": "beverton-holt", "mean": 300, "steepness": 0.9, "sd": 0.5 * is_noisy}
    stock, biology = {"recruitment": recruitment}, {"life_history": "short"}
    if choice["a changing sea"]:
        stock["recruit_shares"] = {"West": [3, 2, 1.5] * 4 + [1], "Middle": 1, "East": 1}
        stock |= {"coupled_recruitment": True, "numbers_variation": {"sd": 0.1 * is_noisy}}
        biology |= {"growth": {"linf_mm": 700, "k_per_year": 0.3}, "weight": {"a_kg": 1e-8}}
    return {
        "regions": regions,
        "ages": 6,
        "population": "panmictic",
        "biology": biology,
        "stocks": {"fish": stock},
        "fleets": {
            f"{gear}:{region}": {"region": region, "gear": gear, "selectivity": {"a50": a50}}
            | {"history_f": [f / len(gears) for f in history_f], **errors}
            for (gear, a50), region in itertools.product(gears.items(), regions)
        },
        "surveys": {
            f"survey:{region}": {"region": region, "gear": "survey", "selectivity": {"a50": 1.5}}
            | {"units": "biomass", **errors}
            for region in regions
        },
    }


def procedure_of(choice):
    methods = {"rule": RULES, "assessment": ASSESSMENTS}
    weights = {"region_weights": {"West": 1, "Middle": 2, "East": 3}}
    plugins = {
        kind: {"method": choice[kind]} | options[choice[kind]]
        for kind, options in methods.items()
        if choice[kind] != "none"
    }
    if choice["a changing sea"] and choice["rule"] in ("constant-f", "threshold", "sloped"):
        plugins["rule"]["reference"] = {"climate": "current"}
    return plugins | {
        "structure": choice["structure"],
        "apportionment": {"by": choice["apportionment"]}
        | (weights if choice["apportionment"] == "weights" else {}),
        "closures": CLOSURES[choice["closure"]],
        "data": DATA_STEPS[choice["data"]] | (GAPS if choice["gaps and domes"] else {}),
        "surveys": OWN_SURVEYS if choice["its own survey"] else {},
        "diagnostics": DIAGNOSTICS if choice["diagnostics"] else {},
        **PACES[choice["pace"]],
    }


def scenario_of(choice, is_noisy=True):
    """Without its fitted history, which takes a fit. With no noise, its data are good too."""
    model = "regional" if choice["regional"] else "seabed"
    world = (_regional if choice["regional"] else _seabed)(choice, is_noisy)
    kind, name = ("stocks", "fish") if choice["regional"] else ("species", "scallop")
    table = {
        "replicates": 2,
        "years": {"history": HISTORY, "feedback": FEEDBACK},
        "output": {"tows": not choice["regional"], "detailed_replicates": 2},
        "metrics": {"unfished": "dynamic", "climate": "current"}
        if choice["a changing sea"]
        else {},
        model: world,
        "procedures": {"tried": procedure_of(choice), "status quo": {}},
        "objectives": {"safe": {"metric": "p_below_limit", "limit_t": 20, "at_most": 0.9}},
    }
    if choice["drawn"] and is_noisy:
        drawn = {"distribution": "uniform", "low": 0.3, "high": 0.95}
        world[kind][name]["recruitment"]["steepness"] = drawn
    if choice["reference set"] and is_noisy:
        later = {"maturity": {"l50_mm": 75}}
        later = {"biology": {"maturity": {"a50": 3}}} if choice["regional"] else later
        levels = {"early": {"weight": 2}, "late": {"weight": 1, model: {kind: {name: later}}}}
        table["factors"] = {"maturity": levels}
    return table
