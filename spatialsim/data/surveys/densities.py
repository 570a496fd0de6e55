"""Catches that are given per unit of area."""

import re

M2_IN = {"per_m2": 1, "per_100m2": 100, "per_ha": 1e4, "per_km2": 1e6, "per_nm2": 1852**2}
_SPELLINGS = {
    "per_100m2": r"100_?(m_?2|sq_?m)",
    "per_km2": r"km_?2|sq_?km",
    "per_nm2": r"nmi?_?2|sq_?nm",
    "per_m2": r"m_?2|sq_?m",
    "per_ha": r"ha|hectare",
}
_WORDS = r"(density|dens|cpue|cpua)"


def split_density(key: str) -> tuple[str, str | None]:
    """A column's name without its area, and that as a unit: `n_per_km2` is `n`, and `per_km2`. A
    word such as `density` goes too, and what is left of `density_km2` is `count`."""
    for unit, spelling in _SPELLINGS.items():
        if found := re.fullmatch(rf"(.+?)_(per_?)?({spelling})", key):
            stem = re.sub(rf"^{_WORDS}(_|$)|_{_WORDS}(?=_|$)", "", found[1])
            return stem or "count", unit
    return key, None
