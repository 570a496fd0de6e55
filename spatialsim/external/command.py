"""A program's command, and the folders of CSV files that it is given."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, ClassVar, TypeVar

import pandas as pd
from pydantic import Field, PrivateAttr

from spatialsim.contracts.estimates import Estimate
from spatialsim.data.assessments.tidy_writing import write_table, write_tidy
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, PluginError
from spatialsim.programs import Program, run_program
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.parcel import contents, scratch_folder, unpack
from spatialsim.scenario.section import Name, Positive, Section

Answer = TypeVar("Answer")
SERIES = "ssb", "f", "recruitment"
ESTIMATE = "estimate.csv"
ADVICE = "advice.csv"
PROGRAM_FILES = ".r", ".py", ".sh", ".jl", ".m", ".rds", ".rdata"  # an argument that must be a file
LONGEST_NAME = 200
REASON_CHARACTERS = 300


@dataclass(eq=False, kw_only=True)
class ExternalEstimate(Estimate):
    """`written` is the program's own file, which an external rule gets whole."""

    may_lack_a_last_year: ClassVar[bool] = True

    written: bytes = field(default=b"", repr=False)


def own_file(estimate: Estimate | None) -> bytes:
    """What a program wrote, unless the estimate has been adjusted since."""
    if isinstance(estimate, ExternalEstimate) and "rho_multiplier" not in estimate.diagnostics:
        return estimate.written
    return b""


def estimate_columns(estimate: Estimate, data: FisheryData) -> dict[str, Any]:
    series = {name: getattr(estimate, name) for name in SERIES}
    years = data.years if estimate.data is None else estimate.data.years
    return {"year": years} | {name: values for name, values in series.items() if values is not None}


class External(Section):
    """Runs `command`, with an input and an output folder as two more arguments."""

    command: Annotated[list[str], Field(min_length=1)]
    """The program and its arguments. No shell reads them."""
    files: list[Name] = Field(default=[])
    """More files or folders beside the scenario, which it finds in its working folder."""
    options: dict[str, Any] = Field(default={})
    """Your own settings, which it finds in request.json."""
    timeout_seconds: Positive | None = None
    """In place of the procedure's."""
    _program: Program | None = PrivateAttr(None)
    _seconds: float = PrivateAttr(600)
    _request: dict[str, Any] = PrivateAttr(default_factory=dict)

    def gather(self, files: Files) -> Program:
        """Read the files that it names. Those given by a whole path in `command` stay put."""
        packed: dict[str, bytes] = {}

        def pack(name: str, key: str) -> str:
            path = files.find(name, key)
            place = PurePosixPath(name.replace("\\", "/"))
            is_inside = not Path(name).is_absolute() and ".." not in place.parts
            folder = place.parent if is_inside else PurePosixPath()
            packed.update({str(folder / part): content for part, content in contents(path).items()})
            return str(folder / path.name)

        command = list(self.command)
        for number, word in enumerate(command):
            if len(word) > LONGEST_NAME or set(word) & set('\0\n"<>|?*'):
                continue
            found = files.look_for(word) if word else None
            is_a_script = Path(word).suffix.lower() in PROGRAM_FILES and not set(word) & set("= ")
            if not Path(word).is_absolute():
                if found.is_file() if found else is_a_script:
                    command[number] = pack(word, "command")
            elif found and found.is_file() and (number or is_a_script):
                files.find(word, "command")  # a change in it is a change of the run's inputs
        for name in self.files:
            pack(name, "files")
        return Program(tuple(command), packed)

    def equip(self, program: Program) -> None:
        self._program = program

    def brief(self, seconds: float, request: dict[str, Any]) -> None:
        """Before each call, takes the procedure's time limit, and what the loop puts in
        request.json."""
        self._seconds = self.timeout_seconds or seconds
        self._request = request

    def _ask(
        self,
        data: FisheryData,
        request: dict[str, Any],
        estimate: Estimate | None,
        answer: str,
        read: Callable[[Path], Answer],
    ) -> Answer:
        assert self._program
        with scratch_folder() as folder:
            work, given, wanted = (folder / name for name in ("work", "input", "output"))
            for folder_path in (work, given, wanted):
                folder_path.mkdir()
            unpack(self._program.packed, work)
            self._write_input(given, data, request, estimate)
            program, *arguments = self._program.command
            if program in self._program.packed:
                (work / program).chmod(0o700)
                program = str(work / program)
            command = [shutil.which(program) or program, *arguments, str(given), str(wanted)]
            trouble, output = run_program(command, work, folder / "log", self._seconds)
            if not (trouble or (wanted / answer).is_file()):
                trouble = f"wrote no {answer}"
            if not trouble:
                try:
                    return read(wanted / answer)
                except InputError as error:
                    trouble = f"wrote a bad {str(error).replace(str(wanted / answer), answer)}"
            output = output.replace(str(folder), ".")
            last = " ".join(output.split())[-REASON_CHARACTERS:]
            reason = f"{Path(self.command[0]).name} {trouble}" + (f": {last}" if last else "")
            raise PluginError(reason, output)

    def _write_input(
        self, folder: Path, data: FisheryData, request: dict[str, Any], estimate: Estimate | None
    ) -> None:
        write_tidy(data, folder)
        about = {
            "years": data.years.tolist(),
            "regions": data.regions,
            "fleets": [fleet.name for fleet in data.fleets],
            "spawning_time": data.spawning_time,
            "options": self.options,
        }
        text = json.dumps(self._request | about | request, indent=1, default=str)
        (folder / "request.json").write_text(text + "\n", encoding="utf-8")
        if written := own_file(estimate):
            (folder / ESTIMATE).write_bytes(written)
        elif estimate is not None:
            write_table(folder / ESTIMATE, pd.DataFrame(estimate_columns(estimate, data)))
