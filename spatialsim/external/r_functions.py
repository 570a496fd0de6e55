"""A rule or an assessment that is an R function, which the R package saved as an .rds file."""

import json
import uuid
import weakref
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.assessments.tidy_writing import tidy_columns
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, PluginError, suggest
from spatialsim.external import r_session
from spatialsim.external.command import estimate_columns, own_file
from spatialsim.external.methods import read_advice, read_estimate
from spatialsim.external.r_messages import Columns
from spatialsim.programs import Program
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.text import read_bytes
from spatialsim.scenario.section import validate

Answer = TypeVar("Answer")
TABLE = "answer.csv"
ADVICE_PARTS = "catch", "tows", "closures", "closed_catch", "details"


def _tables_of(data: FisheryData) -> dict[str, Any]:
    tables = {name: Columns(columns) for name, columns in tidy_columns(data).items()}
    return tables | {"years": data.years, "spawning_time": data.spawning_time}


class RFunction:
    """A plug-in that calls an R function. Its options are the function's further arguments. R keeps
    a copy of the function for each instance, so what it remembers belongs to one replicate."""

    def __init__(self, file: str, /, **options: Any) -> None:
        self._file = file
        self._options = options
        self._function = b""
        self._seconds = 600.0
        self._request: dict[str, Any] = {}
        self._name = uuid.uuid4().hex
        weakref.finalize(self, r_session.forget, self._name)

    def gather(self, files: Files) -> Program:
        content = read_bytes(files.find(self._file, "method"))
        return Program((r_session.rscript(),), {"function": content})

    def equip(self, program: Program) -> None:
        self._function = program.packed["function"]

    def brief(self, seconds: float, request: dict[str, Any]) -> None:
        self._seconds = seconds
        self._request = request

    def _ask(self, task: str, **content: Any) -> Any:
        session = r_session.session()
        call = {"task": task, "instance": self._name, "file": session.saved(self._function)}
        return session.ask(call | content, self._seconds)

    def review(self, setup: Setup) -> Iterable[str]:
        try:
            arguments = self._ask("arguments")
        except PluginError as error:
            raise InputError(f"method: the R function cannot be loaded ({error})") from None
        if not arguments:
            raise InputError("method: the R function takes no argument; give it one")
        further = dict(arguments[1:])
        unknown = [key for key in self._options if key not in further and "..." not in further]
        if unknown:
            problem = "the R function has no such argument"
            raise InputError(f"{unknown[0]}: {problem}; {suggest(unknown[0], further)}")
        for name, has_a_default in further.items():
            if not has_a_default and name not in (*self._options, "..."):
                raise InputError(f"{name}: missing; the R function has no default for it")
        return ()

    def _call(self, task: str, argument: dict[str, Any]) -> Any:
        """R's random numbers are keyed as ours are, so they do not depend on the worker."""
        seed = zlib.crc32(json.dumps([task, self._request]).encode()) >> 1
        where = {key: self._request.get(key) for key in ("stock", "area", "replicate")}
        return self._ask(task, argument=argument | where, options=self._options, seed=seed)

    def _read(self, read: Callable[[Path], Answer]) -> Answer:
        path = r_session.session().folder / TABLE
        try:
            return read(path)
        except InputError as error:
            raise PluginError(str(error).replace(str(path), "what R returned")) from None


class RAssessment(RFunction):
    def traits(self) -> Traits:
        return Traits(gives=())

    def describe(self, setup: Setup) -> str:
        return "runs an assessment that is written in R"

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        self._call("assessment", _tables_of(data))
        return self._read(lambda path: read_estimate(path, data))


class RRule(RFunction):
    def traits(self) -> Traits:
        return Traits(areas=())

    def describe(self, setup: Setup) -> str:
        return "follows a rule that is written in R"

    def advise(self, situation: Situation) -> Advice:
        estimate: str | Columns | None = None
        if written := own_file(situation.estimate):
            estimate = written.decode("utf-8-sig", "replace")
        elif situation.estimate is not None:
            estimate = Columns(estimate_columns(situation.estimate, situation.data))
        shown = {
            "years": situation.years,
            "last_catch": situation.last_catch,
            "catch_since": situation.catch_since,
            "data": _tables_of(situation.data),
            "estimate": estimate,
            "diagnostics": dict(situation.diagnostics),
        }
        answer = self._call("rule", shown)
        if answer == TABLE:
            return self._read(lambda path: read_advice(path, situation))
        return _as_advice(answer if isinstance(answer, dict) else {"catch": answer})


def _as_advice(parts: dict[str, Any]) -> Advice:
    unknown = [name for name in parts if name not in ADVICE_PARTS]
    if unknown:
        raise PluginError(f'it returned "{unknown[0]}"; {suggest(unknown[0], ADVICE_PARTS)}')
    if parts.get("catch") is None and "tows" not in parts:
        raise PluginError("it returned no catch")
    closures = parts.get("closures") or []
    return Advice(
        catch=parts.get("catch"),
        tows=parts.get("tows", {}),
        closures=tuple(
            validate(Closure, closure, "closures")
            for closure in (closures if isinstance(closures, list) else [closures])
        ),
        closed_catch=parts.get("closed_catch", "moved"),
        details=parts.get("details", {}),
    )
