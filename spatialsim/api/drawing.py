"""Having the workers draw a report's figures."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from spatialsim.loop.running.workers import Call, Crew, Processes
from spatialsim.report.figures.canvas import Drawing, Plate, Studio, draw_here
from spatialsim_kernels import Backend


def _draw(_: Backend, drawing: Drawing, folder: Path, formats: Sequence[str]) -> Plate | None:
    return drawing.carry_out(folder, formats)


def studio_of(crew: Crew | None) -> Studio:
    """What draws the figures on this crew. Only workers on this machine can write to the folder."""
    if not isinstance(crew, Processes):
        return draw_here

    def start(
        drawings: list[Drawing], folder: Path, formats: Sequence[str]
    ) -> Callable[[], list[Plate | None]]:
        def plates() -> list[Plate | None]:
            where = folder.resolve(), formats
            calls = [
                Call(f"the figure {drawing.name}", _draw, drawing, where) for drawing in drawings
            ]
            found = {call.name: plate for call, plate in crew.do(calls)}
            return [found[call.name] for call in calls]

        foreman = ThreadPoolExecutor(1)
        finished = foreman.submit(plates)
        foreman.shutdown(wait=False)
        return finished.result

    return start
