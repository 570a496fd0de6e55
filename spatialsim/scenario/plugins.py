"""The scenario's tables that name a class or a function, and give it its options."""

from typing import Any

from pydantic import ConfigDict

from spatialsim.scenario.section import Name, Section


class _WithOptions(Section):
    model_config = ConfigDict(extra="allow")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Plugin(_WithOptions):
    """An assessment, a control rule or an operating model. Its other keys are that method's
    options."""

    method: Name
    """A registered name, `module:Class` or `file.py:Class`. In Python it may be the class
    itself, and in R a function."""


class CustomMetric(Plugin):
    """A metric of your own. Its other keys are the options of its class."""

    label: str = ""
    """What the report calls it. By default, its name."""
    unit: str = ""
    """Its unit. With "%", the report shows a hundred times the value."""


class UserFunction(_WithOptions):
    """A function of your own. Its other keys become the function's keyword arguments."""

    function: Name
    """`module:function` or `file.py:function`. In Python it may be the function itself."""
