"""Results written to no more figures than their Monte Carlo error supports."""

import math


def _decimals(error: float) -> int:
    """An error keeps one figure, or two if the first is a 1 or a 2."""
    place = math.floor(math.log10(error))
    return -place + (error < 3 * 10.0**place)


def _written(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}"


def with_error(value: float, error: float) -> tuple[str, str]:
    """A value and its "± error". With no error to go by it has three figures, and that is empty."""
    if not math.isfinite(value):
        return "–", ""
    if not error > 1e-6 * abs(value) or not 1e-9 < error < math.inf:
        places = 2 - math.floor(math.log10(abs(value))) if abs(value) > 1e-9 else 0
        text = _written(value, places)
        return text.rstrip("0").rstrip(".") if "." in text else text, ""
    return _written(value, _decimals(error)), f"± {_written(error, _decimals(error))}"


def of_row(row: dict[str, float], scale: float = 1) -> tuple[str, str]:
    """A row of metrics.csv. A risk that no replicate met, or that all did, gets its interval."""
    value, low, high = (row.get(name, math.nan) for name in ("value", "lower_95", "upper_95"))
    if low < high and (value == low == 0 or value == high == 1):
        span = " to ".join(with_error(float(f"{scale * end:.2g}"), 0)[0] for end in (low, high))
        return with_error(scale * value, 0)[0], f"({span})"
    return with_error(scale * value, scale * row.get("monte_carlo_error", math.nan))
