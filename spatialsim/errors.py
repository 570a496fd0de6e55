"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy.

    A plug-in may raise it from its ``check`` method, to stop a run before it starts.

    Example:
        >>> try:
        ...     spatialsim.load("surfclam", {"replicates": 0})
        ... except spatialsim.InputError as error:
        ...     print(str(error).partition("scenario.toml: ")[2])
        replicates: is 0, but should be greater than or equal to 1
    """


class WholeNumberError(InputError):
    """A key that takes only whole numbers was given a fraction."""


class PluginError(Exception):
    """Why a plug-in gave no usable answer; and the last that a program printed."""

    def __init__(self, reason: str, output: str = "") -> None:
        super().__init__(reason)
        self.output = output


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


def whole_number(key: str, value: Any) -> int:
    """An argument that may come from R, whose numbers are all doubles."""
    if not isinstance(value, Real) or not float(value).is_integer():
        raise InputError(f"{key}: is {value!r}; give a whole number")
    return int(float(value))


@contextmanager
def naming(source: Path | str) -> Iterator[None]:
    """Put the file's name, or a key, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


@contextmanager
def under(key: str) -> Iterator[None]:
    """Messages that start with a key get this one before it."""
    try:
        yield
    except InputError as error:
        starts_with_key = " " not in str(error).partition(": ")[0].partition(".")[0]
        raise type(error)(f"{key}{'.' if starts_with_key else ': '}{error}") from None


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    """An exception in a user's code becomes an InputError that starts with these words."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{what} ({type(error).__name__}: {error}); correct its name, options or code"
        ) from error
