"""Saying on the screen that something is being compiled."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

LOGGER = logging.getLogger("spatialsim.compiling")
CLEAR_LINE = "\r" + " " * 79 + "\r"  # a progress bar may be there


class _Once(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (what := record.getMessage()) not in self._said and sys.stderr:
            self._said.add(what)
            start = CLEAR_LINE * (sys.stderr.isatty() and sys.stderr is sys.__stderr__)
            sys.stderr.write(f"{start}Compiling {what}; this is kept for next time.\n")
            sys.stderr.flush()


def announce_compiling() -> logging.Handler:
    LOGGER.setLevel(logging.INFO)
    LOGGER.addHandler(handler := _Once())
    return handler


@contextmanager
def announcing() -> Iterator[None]:
    handler = announce_compiling()
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
