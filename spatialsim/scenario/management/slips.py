"""Warnings of values that were probably meant in other units, and of keys that change nothing."""

from collections.abc import Iterable, Iterator, Mapping

from pydantic import BaseModel

MULTIPLE = 5  # a multiplier or an F this large was more likely meant in per cent, or in tonnes
AS_A_MULTIPLIER = "a multiplier, not as per cent"


def too_large(values: Mapping[str, float | None], meaning: str) -> Iterator[str]:
    for key, value in values.items():
        if value is not None and value >= MULTIPLE:
            yield f"{key}: {value:g} is taken as {meaning}"


def too_small_a_percent(key: str, percent: float) -> Iterator[str]:
    if percent < 1:
        yield f"{key}: {percent:g} is taken as {percent:g}%; for {100 * percent:g}%, write that"


def changed_keys(table: BaseModel) -> list[str]:
    """The dotted keys that differ from their defaults."""
    found = []
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        default = field.get_default()
        if isinstance(default, BaseModel):
            found += [f"{key}.{inner}" for inner in changed_keys(value)]
        elif value != default:
            found.append(key)
    return found


def idle(table: BaseModel, keys: Iterable[str], since: str) -> Iterator[str]:
    """A warning for each of these keys, or of the keys within them, that has been changed."""
    starts = tuple(f"{key}." for key in keys)
    for key in changed_keys(table):
        if f"{key}.".startswith(starts):
            yield f"{key}: changes nothing, since {since}; remove it"
