"""Lists and amounts as they are written in a sentence."""

from collections.abc import Mapping


def listed(items: list[str], joined_by: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {joined_by} {last}" if first else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def amounts(given: float | Mapping[str, float], unit: str) -> str:
    """One amount, or one for each of some names."""
    if isinstance(given, Mapping):
        return listed([f"{amounts(amount, unit)} for {name}" for name, amount in given.items()])
    return f"{given:,.6g} {unit}"


def duration(seconds: float) -> str:
    """Rounded, as befits a guess."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):,.0f} {unit}"
    return f"{max(round(seconds, -1), 10):.0f} seconds"
