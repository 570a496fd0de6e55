"""What the next twenty years would give under each way of closing ground."""

from spatialsim_cases.closures import compare as analyse

__all__ = ["analyse"]
