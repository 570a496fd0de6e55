"""Polygons from a table of their corners: in our own form, or PBSmapping's."""

from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data.tables.table import Table
from spatialsim.errors import InputError
from spatialsim_mesh.outline import repair

PARTS = ("pid", "sid", "part", "ring", "polygon", "poly", "piece", "group", "l1", "l2", "l3")
VAGUE_PARTS = ("id", "fid", "bed", "area")
ORDERS = ("pos", "order", "vertex", "seq")


def _labels(table: Table, columns: list[str]) -> list[tuple[str, ...]]:
    return list(zip(*map(table.text, columns), strict=True)) or [()] * len(table)


def _marked_holes(table: Table) -> Array:
    if not (hole := table.first_of("hole")):
        return np.zeros(len(table), bool)
    words = np.char.lower(table.text(table.take(hole, "the mark of a hole")))
    holes = np.isin(words, ["1", "true", "yes"])
    table.require(holes | np.isin(words, ["0", "false", "no"]), hole, "should be 1 or 0")
    return holes


def _part_columns(table: Table) -> list[str]:
    """A column that differs in every row numbers the corners, and not the rings."""

    def repeating(names: tuple[str, ...]) -> list[str]:
        return [key for key in names if 0 < len(set(table.columns.get(key, []))) < len(table)]

    def has_rings(key: str) -> bool:
        return bool(np.unique(table.columns[key], return_counts=True)[1].min() >= 3)

    return repeating(PARTS) or [key for key in repeating(VAGUE_PARTS) if has_rings(key)][:1]


def polygons_of(table: Table, points: Array, name_field: str | None) -> tuple[list[Any], list[str]]:
    """The polygons, and their names. As in PBSmapping, a ring whose POS falls is a hole."""
    name = name_field or table.first_of("zone", "name")
    if name == "zone" and not table.first_of(name):
        name = table.first_of("name", "pid") or name
    parts = _part_columns(table)
    order = table.first_of(*ORDERS)
    for column in parts:
        table.take(column, "the ring")
    names = table.text(table.take(name, "the name")) if name else [""] * len(table)
    places = table.numbers(table.take(order, "the corners' order")) if order else range(len(table))
    rings: dict[tuple[str, tuple[str, ...], bool], list[int]] = {}
    marks = zip(names, _labels(table, parts), _marked_holes(table), strict=True)
    for row, mark in enumerate(marks):
        rings.setdefault(mark, []).append(row)

    shells: list[tuple[tuple[str, tuple[str, ...]], Array]] = []
    holes = shells.copy()
    for (owner, labels, is_hole), rows in rings.items():
        if len(rows) < 3:
            column = next(iter(parts), name or next(iter(table.taken)))
            table.fail(rows[0], column, "starts a ring of under three corners; add more")
        steps = np.diff([places[row] for row in rows])
        if len({places[row] for row in rows}) < len(rows):
            raise InputError(
                f"{table.path}: column {order} repeats within a ring; "
                "add a column `part` that tells the rings apart"
            )
        is_pbs = parts[:2] == ["pid", "sid"]
        family = owner, labels[:1] if is_pbs else ()
        ring = points[sorted(rows, key=lambda row: places[row])]
        (holes if is_hole or (is_pbs and (steps < 0).all()) else shells).append((family, ring))

    polygons = []
    for family, ring in shells:
        shell = repair([shapely.Polygon(ring)])
        inside = [
            h for owner, h in holes if owner == family and shell.intersects(shapely.multipoints(h))
        ]
        polygons.append(shapely.Polygon(ring, inside))
    return polygons, [owner for (owner, _), _ in shells]
