"""Joining a table of catches to a table of hauls."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.table import Table
from spatialsim.errors import InputError

LINK = "the link to the hauls"


def with_hauls(catches: Table, hauls: Table, link: Sequence[str]) -> tuple[Table, Array]:
    """The catches' rows, and a blank one for each haul that has none, with the hauls' columns. Also
    which rows are not blank. link: the columns that name a haul in both."""
    named = ", ".join(map(hauls.header, link))
    remedy = f"name the columns that link them with {catches.options.column('station', 'A,B')}"
    if not link:
        raise InputError(f"{catches.path}: shares no column with {hauls.path.name}; add one")
    haul_rows: dict[tuple[str, ...], int] = {}
    for row, name in enumerate(zip(*map(hauls.labels, link), strict=True)):
        if haul_rows.setdefault(name, row) != row:
            hauls.fail(row, link[-1], f"repeats an earlier haul's {named}; delete it, or {remedy}")
    names = zip(*map(catches.labels, link), strict=True)
    haul = np.array([haul_rows.get(name, -1) for name in names])
    if (haul < 0).any():
        problem = f"no haul in {hauls.path.name} has its {named}; add the haul, or {remedy}"
        catches.fail(int(haul.argmin()), link[-1], problem)

    empty = np.setdiff1d(np.arange(len(hauls)), haul)
    haul_of_row = np.append(haul, empty)
    order = np.argsort(haul_of_row, kind="stable")
    catch_of_row = np.where(order < len(catches), order, -1)
    own = catches.in_rows(catch_of_row.tolist())
    theirs = hauls.in_rows(haul_of_row[order].tolist())
    for key in (own.columns.keys() & theirs.columns.keys()) - set(link):
        own.columns[f"{key}_of_catches"] = own.columns[key]
        own.headers = own.headers | {f"{key}_of_catches": f"{key}_of_catches"}
    table = replace(
        own,
        columns=own.columns | theirs.columns,
        headers=own.headers | theirs.headers,
        units=own.units | theirs.units,
        ignored=own.ignored | theirs.ignored,
        taken=own.taken | theirs.taken | dict.fromkeys(link, LINK),
        joined=dict.fromkeys(theirs.columns, theirs),
    )
    return table, catch_of_row >= 0
