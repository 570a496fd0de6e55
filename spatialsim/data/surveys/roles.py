"""The names and units by which a survey's columns are known, if the user does not say."""

import re

from spatialsim.data.tables.columns import KG_IN, SHARE_IN, Role, joined

_NUMBERED = ("", "no", "num", "number", "nr", "id", "code", "name")
_M_IN = {"m": 1, "km": 1000, "nmi": 1852, "ft": 0.3048}

STATION = Role(
    "station",
    names=joined(("station", "stn", "tow", "haul", "set", "sample", "quadrat", "rep"), _NUMBERED),
    vague=("id",),
)
SPECIES = Role(
    "species",
    names=joined(("species", "spp", "sp", "spec", "svspp", "taxon", "speccd"), _NUMBERED)
    + joined(("common", "com", "scientific", "sci", "latin"), ("name",)),
)
AREA = Role(
    "area",
    names=joined(("area",), ("swept", "towed")) + joined(("swept", "tow"), ("area",)),
    vague=("area",),
    with_unit=("", "tow", "swept", "haul"),
    units={"m2": 1, "km2": 1e6, "ha": 1e4, "ft2": 0.3048**2, "nm2": 1852**2},
)
DISTANCE = Role("distance", joined(("", "tow"), ("distance",), ("", "fished")), units=_M_IN)
WIDTH = Role(
    "width", joined(("net", "gear", "dredge"), ("width",)), with_unit=("width",), units=_M_IN
)
LENGTH = Role(
    "length",
    names=(*joined(("", "shell"), ("length", "height", "len"), ("", "class", "bin")), "sh"),
    vague=joined(("size",), ("", "class", "bin")),
    units={"mm": 1, "cm": 10, "in": 25.4},
)
COUNT = Role(
    "count",
    names=joined(("count", "counts", "number", "numbers", "freq", "frequency", "abundance"))
    + joined(("total", "catch"), ("count", "number", "num", "n")),
    vague=("n", "num", "total"),
)
WEIGHT = Role(
    "weight",
    names=joined(("", "catch", "total", "meat"), ("weight", "wt", "biomass")),
    with_unit=("", "catch", "total"),
    units=KG_IN,
)
SAMPLED_FRACTION = Role("sampled_fraction", names=(), units=SHARE_IN)
# A catch's unit, with the m² that it is for. A tow's catch is for whatever area that swept.
PER_AREA = Role(
    "catch",
    names=(),
    units={
        "per_tow": 0,
        "per_m2": 1,
        "per_100m2": 100,
        "per_ha": 1e4,
        "per_km2": 1e6,
        "per_nm2": 1852**2,
    },
)
_DENSITIES = {
    "per_100m2": r"100_?(m_?2|sq_?m)",
    "per_km2": r"(no|num|kg)?(km_?2|sq_?km)",
    "per_nm2": r"nmi?_?2|sq_?nm",
    "per_m2": r"m_?2|sq_?m",
    "per_ha": r"ha|hectare",
    "per_tow": r"tow|haul",
}
_WORDS = r"(density|dens|cpue|cpua)"


def split_density(key: str) -> tuple[str, str | None]:
    """A column's name without its area, and that as a unit: `n_per_km2` is `n`, and `per_km2`. A
    word such as `density` goes too, and what is left of `density_km2` is `count`."""
    for unit, spelling in _DENSITIES.items():
        if found := re.fullmatch(rf"(.+?)_(per_?)?({spelling})", key):
            stem = found[1] + ("_kg" if found[3].startswith("kg") else "")
            return re.sub(rf"^{_WORDS}(_|$)|_{_WORDS}(?=_|$)", "", stem) or "count", unit
    return key, None
