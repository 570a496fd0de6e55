"""How a message tells the user to set one of a table's keys."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


def _quoted(word: str) -> str:
    """So that it can be pasted into any shell."""
    return word if re.fullmatch(r"[\w=:,.-]+", word) else f'"{word}"'


@dataclass(frozen=True)
class Options:
    """How to set one table's keys. prefix: what goes before the command's values for this table,
    such as "landings:"; or None if only a scenario can name the table."""

    prefix: str | None = ""

    def _either(self, flag: str, values: Sequence[str], key: str) -> str:
        if self.prefix is None:
            return f"{key} beside the file's name"
        flags = " ".join(f"--{flag} {_quoted(self.prefix + value)}" for value in values)
        return f"{flags} (in a scenario, {key} beside the file's name)"

    def column(self, role: str, name: str = "NAME") -> str:
        return self._either("column", [f"{role}={name}"], f'columns.{role} = "{name}"')

    def units(self, units: Mapping[str, str]) -> str:
        flags = [f"{role}={unit}" for role, unit in units.items()]
        keys = ", ".join(f'{role} = "{unit}"' for role, unit in units.items())
        return self._either("unit", flags, f"units = {{ {keys} }}")

    def keep(self, name: str) -> str:
        return self._either("keep", [f"{name}=VALUE"], f'keep.{_quoted(name)} = ["VALUE"]')

    def ignore(self, *names: str) -> str:
        return self._either("ignore", names, f"ignore = {json.dumps(names, ensure_ascii=False)}")


ANYWHERE = Options()
IN_A_SCENARIO = Options(prefix=None)
