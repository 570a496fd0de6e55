"""The base of every table in a scenario or model file, and its error messages."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from spatialsim.errors import InputError, WholeNumberError, suggest
from spatialsim.scenario.spellings import aliases_of, other_spellings

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
LogSd = Annotated[float, Field(ge=0, le=5)]
Count = Annotated[int, Field(ge=1)]
Age = Annotated[int, Field(ge=0)]
SampleSize = Annotated[int, Field(ge=0, le=1_000_000)]
Month = Annotated[int, Field(ge=1, le=12)]
Months = Annotated[list[Month], Field(min_length=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

UncorrelatedFamily = Literal[
    "multinomial",
    "dirichlet-multinomial",
    "dirichlet-multinomial-linear",
    "dirichlet",
    "logistic-normal",
]
Family = Literal[UncorrelatedFamily, "logistic-normal-ar1"]
LOGISTIC_NORMAL = ("logistic-normal", "logistic-normal-ar1")
WITHOUT_ZEROS = ("dirichlet", *LOGISTIC_NORMAL)  # these have no density at a proportion of zero

LARGEST_YEAR = 1_000_000
_OF_YEARS = re.compile(r"(?<!per_)(?<![a-z])years?(?![a-z])")
AS_STORED = "as stored"  # the context in which tables are dumped for manifest.json and fit.json
EVERY_MONTH = list(range(1, 13))
ALL = "all"  # the region that stands for the whole


def invalid(key: str, remedy: str) -> PydanticCustomError:
    """An error for a validator to raise, about a dotted key inside its own table."""
    return PydanticCustomError("invalid", "{remedy}", {"key": key, "remedy": remedy})


def check_names(key: str, names: Any, known: Any, kind: str) -> None:
    """In a validator, refuse the first name that is not known."""
    for name in names:
        if name not in known:
            raise invalid(key, f'there is no {kind} "{name}"; {suggest(name, known)}')


def _is_of_form(details: ErrorDetails) -> bool:
    return details["type"].endswith(("_type", "_parsing"))


def _with_a_list(value: Any, place: Sequence[str | int], lone: Any) -> Any:
    """The value with a list in place of the lone value at that place in its tables."""
    for number, part in enumerate(place if isinstance(value, Mapping) else ()):
        if part in value:
            inner = _with_a_list(value[part], place[number + 1 :], lone)
            return value if inner is value[part] else {**value, part: inner}
    if isinstance(value, str | int | float) and value == lone:
        return [value]
    return [] if isinstance(value, Mapping) and not value else value


class Section(BaseModel):
    """A table whose unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        defer_build=True,
        validate_default=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        aliases = aliases_of(cls)
        for key in table:
            if aliases.get(key) in table:
                raise invalid(key, f"is an earlier spelling of {aliases[key]}; keep one of them")
            if (
                cls.model_config["extra"] == "forbid"
                and aliases.get(key, key) not in cls.model_fields
            ):
                raise invalid(key, f"unknown key; {suggest(key, cls.model_fields)}")
        return {aliases.get(key, key): value for key, value in table.items()}

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Stored results keep the first spellings, since programs read them."""
        table = dump(self)
        if info.context != AS_STORED:
            return table
        first = {new: old for old, new in aliases_of(type(self)).items()}
        return {first.get(key, key): value for key, value in table.items()}

    if not TYPE_CHECKING:  # or mypy would allow any attribute

        def __getattr__(self, name):
            """Plug-ins may read a key by its earlier spelling."""
            today = None if name.startswith("_") else aliases_of(type(self)).get(name)
            return getattr(self, today) if today else super().__getattr__(name)

    @field_validator("*", mode="wrap")
    @classmethod
    def _one_value_is_a_list(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """A lone value stands for a list of one, since R cannot tell them apart."""
        try:
            return handler(value)
        except ValidationError as error:
            listed = value
            for details in error.errors():
                if details["type"] == "list_type":
                    listed = _with_a_list(listed, details["loc"], details["input"])
            if listed is not value:
                try:
                    return handler(listed)
                except ValidationError as second:
                    if all(map(_is_of_form, error.errors())) and not all(
                        map(_is_of_form, second.errors())
                    ):
                        raise
            raise

    @field_validator("*")
    @classmethod
    def _years_are_not_dates(cls, value: Any, info: ValidationInfo) -> Any:
        """Every key of years has this limit, so that no range of them fills the memory."""
        if _OF_YEARS.search(info.field_name or ""):
            for year in value if isinstance(value, list | tuple | dict) else [value]:
                if isinstance(year, int) and abs(year) > LARGEST_YEAR:
                    raise invalid("", f"{year} is too large; give years, not dates")
        return value

    def _one_of(self, *keys: str, required: bool = True) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise invalid(given[1], f"conflicts with {given[0]}; keep one of them")
        if required and not given:
            raise invalid(keys[0], f"missing; give {' or '.join(keys)}")


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], table: Mapping[str, Any], prefix: str = "") -> Model:
    """Check a table. The one message names the dotted key, after `prefix`, and the remedy."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = [_describe(details, table) for details in error.errors()]
        fractions = [
            problem[0]
            for problem, details in zip(problems, error.errors(), strict=True)
            if details["type"] == "int_from_float"
        ]
    # A value that may take several forms fails once for each: the most specific failure is meant.
    key = problems[0][0]
    related = [problem for problem in problems if problem[0][: len(key)] == key]
    key, _, remedy = max(related, key=lambda problem: (problem[1], len(problem[0])))
    forms = list(dict.fromkeys(p[2] for p in related if p[0] == key and not p[1]))
    if remedy in forms:
        remedy = " or ".join(forms).replace("or should be", "or")
    kind = WholeNumberError if key in fractions else InputError
    raise kind(f"{dotted([prefix, *key]) or 'the file'}: {remedy}")


def dotted(key: Sequence[str | int]) -> str:
    """A key as messages write it. Places in a list count from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(parts).lstrip(".")


_FORMS = {
    "float": "a number",
    "int": "a whole number",
    "string": "text in quotes",
    "bool": "true or false",
    "list": "a list",
    "tuple": "a list",
    "dict": "a table",
    "model": "a table",
}


def _describe(details: ErrorDetails, table: Any) -> tuple[list[str | int], bool, str]:
    """The key's path, whether the value at least had the right form, and the remedy."""
    key: list[str | int] = []
    for part in details["loc"]:  # the names of a union's members are in no table, and are skipped
        if isinstance(table, Mapping) and part not in table:
            part = next((name for name in other_spellings(part) if name in table), part)
        in_list = isinstance(table, list) and isinstance(part, int) and part < len(table)
        if in_list or (isinstance(table, Mapping) and part in table):
            key.append(part)
            table = table[part]
    kind = details["type"]
    if kind == "invalid":
        return [*key, *filter(None, details["ctx"]["key"].split("."))], True, details["msg"]
    if kind == "missing":
        return [*key, details["loc"][-1]], True, "missing; add it"
    form = _FORMS.get(kind.split("_")[0])
    if form and kind.endswith(("_type", "_parsing", "_from_float")):
        return key, False, f"should be {form}"
    remedy = details["msg"].removeprefix("Input ").replace(" after validation", "")
    shown = "" if isinstance(table, Mapping | list) else f"is {table!r}, but "
    return key, kind != "literal_error" or bool(shown), shown + remedy[0].lower() + remedy[1:]
