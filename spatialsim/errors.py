"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    close = get_close_matches(name.lower(), lowered, n=1, cutoff=0.7)
    if close:
        return f'did you mean "{lowered[close[0]]}"?'
    return f"use one of: {', '.join(choices)}" if choices else "none is defined, so remove it"


def require_known(key: str, names: Iterable[str], known: Iterable[str], kind: str) -> None:
    """Refuse the first name that is not a known species, region, fleet or the like."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f'{key}: there is no {kind} "{name}"; {suggest(name, choices)}')
