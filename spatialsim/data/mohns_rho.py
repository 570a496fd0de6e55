"""Mohn's rho, for any fit that has been refitted without its last years."""

from collections.abc import Iterable

import pandas as pd

OF_AN_ASSESSMENT = "ssb", "mean_f", "f", "recruitment"


def mohns_rho(peels: pd.DataFrame, names: Iterable[str] = OF_AN_ASSESSMENT) -> dict[str, float]:
    """The mean relative difference of each converged peel's last year from the full fit, in those
    of the named columns that there are. The others are year, converged and peel, which is 0 for
    the full fit."""
    full = peels[peels["peel"] == 0].set_index("year")
    last = peels[(peels["peel"] > 0) & peels["converged"]].groupby("peel").last().set_index("year")
    rho = {
        name: float((last[name] / full.loc[last.index, name] - 1).mean())
        for name in names
        if name in peels
    }
    return rho | {"peels": len(last)}
