"""Calling a plug-in so that raising or hanging costs only that call."""

import ctypes
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from spatialsim.errors import PluginError

Result = TypeVar("Result")


def as_plugin_error(error: BaseException) -> PluginError:
    reason = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
    return PluginError(" ".join(reason.split())[:500])


def guarded(call: Callable[[], Result], seconds: float) -> Result:
    """The call's result, or PluginError.

    It runs in a thread, since signals do not work on Windows or in Dask's workers. One that
    overruns is told to stop; if it is stuck outside Python, it is left behind. Inside R, through
    reticulate, it has no limit, since a call back to R from another thread would crash it.
    """
    if "rpycall" in sys.modules:
        try:
            return call()
        except Exception as error:
            raise as_plugin_error(error) from None
    outcome: dict[str, Any] = {}

    def work() -> None:
        try:
            outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = as_plugin_error(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if thread.is_alive():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
        )
        raise PluginError(f"no answer within timeout_seconds ({seconds:g})")
    if "error" in outcome:
        raise outcome["error"]
    result: Result = outcome["result"]
    return result
