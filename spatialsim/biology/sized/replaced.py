"""A user's function in place of one of the biological rates."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError, blamed_on
from spatialsim.scenario.files.code import Code
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.plugins import UserFunction


@dataclass(frozen=True)
class UserRate:
    """A user's function for a rate, which travels to workers with the design. `key` names it in
    messages."""

    code: Code
    options: dict[str, Any]
    key: str

    @classmethod
    def find(cls, keys: UserFunction, key: str, files: Files) -> "UserRate":
        return cls(files.find_code(keys.function, f"{key}.function"), keys.options, key)

    def __call__(self, least: float = 0, **offered: Any) -> Array:
        """The function gets those of the arguments that it names, with the scenario's options. Its
        answer has the shape of the first, and is finite and at least `least`."""
        function = self.code.load()
        shape = np.shape(next(iter(offered.values())))
        with blamed_on(f"{self.key}: failed"):
            named = inspect.signature(function).parameters
            arguments = {
                name: np.copy(value) if np.ndim(value) else value
                for name, value in offered.items()
                if name in named
            }
            if not arguments:
                raise InputError(
                    f"{self.key}: should have an argument called {' or '.join(offered)}"
                )
            with np.errstate(all="ignore"):
                answer = np.asarray(function(**arguments, **self.options), float)
            values = np.broadcast_to(answer, shape)
        if (is_bad := ~(np.isfinite(values) & (values >= least))).any():
            name, at = next(iter(offered.items()))
            raise InputError(
                f"{self.key}: gives {values[is_bad].flat[0]:g} where {name} is "
                f"{np.asarray(at)[is_bad].flat[0]:g}; make it finite, and not negative"
            )
        return np.array(values)
