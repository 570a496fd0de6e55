"""The earlier spellings of keys, all of which go on working.

Limits start with `min_` or `max_`. A standard deviation on the log scale is a `log_sd`, and that of
the innovations of an AR(1) series is an `innovation_sd`. A correlation in time is a
`time_correlation`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

_SIZE_LIMITS = {"minimum_size_mm": "min_size_mm", "maximum_size_mm": "max_size_mm"}
_SERIES = {"sd": "innovation_sd", "year_correlation": "time_correlation"}

# By the class of the table: each earlier key, and today's.
ALIASES: dict[str, dict[str, str]] = {
    "AgeOptions": {"first_year_sd": "first_year_log_sd"},
    "Catching": _SIZE_LIMITS,
    "Fitted": {
        "mortality_field_sd": "mortality_field_log_sd",
        "most_mortality_log_sd": "max_mortality_log_sd",
    },
    "Fleet": {"lowest_value_per_tow": "min_value_per_tow"},
    "GearRule": _SIZE_LIMITS,
    "InSeason": {"lowest_kg_per_tow": "min_kg_per_tow"},
    "InverseLogistic": {"largest_increment_mm": "max_increment_mm"},
    "OnBiomass": {"lowest_share": "min_share"},
    "Rotation": {"most_closed": "max_closed_share"},
    "Species": {"smallest_mm": "min_length_mm", "largest_mm": "max_length_mm"},
    "StockRecruitment": _SERIES,
    "Threshold": {"lowest_share": "min_share"},
    "TrueCovariate": {"sd": "innovation_sd", "correlation": "time_correlation"},
    "Variation": _SERIES,
}
_PAIRS = [pair for aliases in ALIASES.values() for pair in aliases.items()]


def aliases_of(table: type) -> dict[str, str]:
    """A class has its parents' too."""
    ours = [kind for kind in table.__mro__ if kind.__module__.startswith("spatialsim.")]
    return {old: new for kind in ours for old, new in ALIASES.get(kind.__name__, {}).items()}


def other_spellings(key: object) -> set[str]:
    """The keys that mean the same as this one, in whichever table has it."""
    return {new if key == old else old for old, new in _PAIRS if key in (old, new)}


def value_of(table: Mapping[str, Any], key: str) -> Any:
    """A key's value from a stored table, which may have any of the key's spellings. It is None if
    absent."""
    return next((table[name] for name in (key, *other_spellings(key)) if name in table), None)


def as_first_spelled(place: Sequence[str | int]) -> tuple[str | int, ...]:
    """A key's place in a scenario, so that its spelling does not change its random draws."""
    is_regional = place[0] == "regional"
    of_covariate = ALIASES["TrueCovariate"] if "covariates" in place else _SERIES
    pairs = (
        of_covariate.items() if is_regional else [p for p in _PAIRS if p[1] != "time_correlation"]
    )
    first = {new: old for old, new in pairs}
    return tuple(first.get(part, part) if isinstance(part, str) else part for part in place)
