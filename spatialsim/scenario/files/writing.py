"""A scenario's content as TOML."""

import json
import uuid
from typing import Any


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(
                f"{_inline(k)} = {_inline(inner_value)}" for k, inner_value in value.items()
            )
            + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_text(table: dict[str, Any]) -> str:
    """The order of regions matters, and the library would put those that are tables last."""
    import tomli_w

    inline: dict[str, str] = {}

    def kept_in_order(value: Any, key: str = "") -> Any:
        if not isinstance(value, dict):
            return value
        if key == "regions":
            inline[mark := uuid.uuid4().hex] = _inline(value)
            return mark
        return {str(name): kept_in_order(inner_value, name) for name, inner_value in value.items()}

    text = tomli_w.dumps(kept_in_order(table))
    for mark, written in inline.items():
        text = text.replace(f'"{mark}"', written)
    return text
