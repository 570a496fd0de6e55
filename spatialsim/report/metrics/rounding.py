"""Results written to three figures at most, and to no more than their error supports."""

import math

FIGURES = 3
NOTHING = 1e-9


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _decimals(value: float, error: float) -> int:
    """An error keeps one figure, or two if the first is a 1 or a 2. A value keeps at least one."""
    has_error = NOTHING < error < math.inf
    size = max(abs(value), error if has_error else 0)
    most = FIGURES - 1 - _place(size) if size > NOTHING else 0
    if not has_error:
        return most
    supported = -_place(error) + (error < 3 * 10.0 ** _place(error))
    one_figure = -_place(value) if abs(value) > error / 100 else supported
    return min(most, max(supported, one_figure))


def _written(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}"


def _plainly(value: float) -> str:
    text = _written(value, _decimals(value, 0))
    return text.rstrip("0").rstrip(".") if "." in text else text


def with_error(value: float, error: float) -> tuple[str, str]:
    """A value and its "± error", which is empty if there is none or it rounds to nothing."""
    if not math.isfinite(value):
        return "–", ""
    decimals = _decimals(value, error)
    if not (math.isfinite(error) and round(error, decimals) > NOTHING):
        return _plainly(value), ""
    return _written(value, decimals), f"± {_written(error, decimals)}"


def of_row(row: dict[str, float], scale: float = 1) -> tuple[str, str]:
    """A row of metrics.csv as its value and its 95% interval, in brackets. That is empty if there
    is none, or if it rounds to one number."""
    value, low, high = (scale * row.get(key, math.nan) for key in ("value", "lower_95", "upper_95"))
    if not math.isfinite(value):
        return "–", ""
    decimals = _decimals(value, (high - low) / 4)
    if not math.isfinite(high - low) or round(low, decimals) == round(high, decimals):
        return _plainly(value), ""
    ends = " to ".join(_written(end, decimals) if end else "0" for end in (low, high))
    return _written(value, decimals) if value else "0", f"({ends})"
