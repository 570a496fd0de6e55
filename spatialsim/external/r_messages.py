"""Messages to R: JSON, with the columns of any tables in a file of doubles beside it.

The R package reads them in `R/messages.R`. Text would lose digits and types, and be slower.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MESSAGE = "message.json"
NUMBERS = "numbers.bin"
LARGEST_INTEGER = 2**31 - 1  # in R


@dataclass(frozen=True)
class Columns:
    """A table that is not worth the time to make a DataFrame of."""

    by_name: Mapping[str, Any]


def _as_doubles(column: Any) -> tuple[str, list[str], Any]:
    """A column's type in R, any texts, and its values, which for texts are their places from
    one."""
    values = np.asarray(column)
    kind: str = values.dtype.kind
    if kind == "O":
        kind = {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f"}.get(
            pd.api.types.infer_dtype(values), "O"
        )
        values = values if kind == "O" else np.where(pd.isna(values), np.nan, values).astype(float)
    if kind == "b":
        return "logical", [], values
    if kind in "iu" and not (np.abs(values) > LARGEST_INTEGER).any():
        return "integer", [], values
    if kind in "iuf":
        return "double", [], values
    codes, texts = pd.factorize(values)
    return "character", list(map(str, texts)), np.where(codes < 0, np.nan, codes + 1)


def write_message(folder: Path, content: Mapping[str, Any]) -> None:
    with (folder / NUMBERS).open("wb") as numbers:

        def plain(value: Any) -> Any:
            if not isinstance(value, Columns | pd.DataFrame):
                return value.tolist() if hasattr(value, "tolist") else str(value)
            columns = value.by_name if isinstance(value, Columns) else value
            table: dict[str, Any] = {"at": numbers.tell(), "rows": 0, "columns": []}
            for name, column in columns.items():
                kind, texts, values = _as_doubles(column)
                numbers.write(values.astype("<f8").tobytes())
                table["rows"] = len(values)
                table["columns"].append([str(name), kind, texts])
            return {"$table": table}

        text = json.dumps(content, default=plain)
    # R's parser knows no NaN.
    (folder / MESSAGE).write_text(
        json.dumps(json.loads(text, parse_constant=lambda _: None)), "ascii"
    )
