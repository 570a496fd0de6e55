"""Compiling with numba, and keeping the result if that can be done."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles a function that calls no other of ours, so that its own file decides if it is
    stale."""

    @cache
    def dispatcher(is_cached: bool) -> Any:
        import numba

        return numba.njit(cache=is_cached, fastmath={"contract"})(function)

    is_cached = True

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal is_cached
        if is_cached:
            try:
                return dispatcher(True)(*arguments)
            except Exception:  # no folder can be written, or the entry is damaged
                is_cached = False
                with suppress(Exception):
                    dispatcher(True).recompile()  # which empties its cache
        return dispatcher(False)(*arguments)

    return cast(Function, call)
