"""Which figures a fit's report has. Naming them loads no drawing library."""

from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.data.store import folders

# Each figure's function in figures/fit.py, its title, and the table that it needs.
FIGURES = {
    "stock": ("The stock", "series"),
    "status": ("Status", "status"),
    "stock_and_recruits": ("Stock and recruits", "stock_recruit"),
    "selectivity": ("Selectivity", "selectivity"),
    "totals": ("Fit to the totals", "residuals"),
    "compositions": ("Observed and fitted compositions", "residuals"),
    "mean_of_each_sample": ("Observed and fitted means", "residuals"),
    "pearson_residuals": ("Pearson residuals", "residuals"),
    "one_step_ahead_residuals": ("One-step-ahead residuals", "residuals"),
    "normal_quantiles": ("Normal quantiles", "residuals"),
    "retrospective": ("Retrospective pattern", "retrospective"),
    "jitter": ("Jitter", "jitter"),
    "self_test": ("Self-test", "self_test"),
}


def possible(tables: dict[str, pd.DataFrame]) -> list[str]:
    return [name for name, (_, needed) in FIGURES.items() if len(tables.get(needed, ()))]


def drawing(name: str, tables: dict[str, pd.DataFrame], *area: str) -> Any:
    from spatialsim.report.figures import canvas, fit

    file = folders.file_name(name, *area)
    title = FIGURES[name][0]
    return canvas.Drawing(file, title, getattr(fit, name), (tables,), has_parts_to_hide=False)


def draw(name: str, tables: dict[str, pd.DataFrame], folder: Path, *area: str) -> Any:
    """Write a figure. Gives its plate as a plain table, or None if it has nothing to show."""
    plate = drawing(name, tables, *area).carry_out(folder, ["png"])
    return plate and vars(plate)
