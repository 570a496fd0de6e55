"""The program that the R package runs for each call. Its one argument is a folder that holds the
request, and that gets the reply."""

import json
import signal
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from spatialsim.errors import InputError
from spatialsim.garbage_collection import collect_seldom
from spatialsim.scenario.files import given


def _reply(folder: Path) -> dict[str, Any]:
    def with_files(table: dict[str, Any]) -> Any:
        """R has written each of its data frames, shapes and functions to a file."""
        return given.name_of(given.adopted(folder / table["$file"])) if "$file" in table else table

    request = json.loads((folder / "request.json").read_bytes(), object_hook=with_files)
    version = metadata.version("spatialsim")
    if request["version"] != version:
        raise InputError(
            f"{sys.executable}: has spatialsim {version}, and spatialsimr is {request['version']}; "
            "call ss_install(), or set SPATIALSIM_PYTHON to an environment with that version"
        )
    from spatialsim.api.for_r import FUNCTIONS

    return FUNCTIONS[request["function"]](**request["arguments"])


def main(folder: Path) -> None:
    from spatialsim.external import r_messages, r_session

    collect_seldom()
    if sys.platform == "win32":  # that is how R interrupts a program there
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    r_session.answer_in_the_users_session(folder)
    try:
        reply = _reply(folder)
    except InputError as error:
        reply = {"error": str(error), "is_of_input": True}
    except (OSError, MemoryError) as error:
        reply = {"error": str(error) or "out of memory"}
    except KeyboardInterrupt:
        reply = {
            "error": "Stopped. Finished replicates are stored, and the same call will carry on."
        }
    r_messages.write_message(folder, reply)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
