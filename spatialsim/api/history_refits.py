"""The further fits that check a history. Workers make them while its own fit goes on."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.hindcast import BlindFit, blind_fit, last_year_forecast
from spatialsim.conditioning.history.refits import peel_origins
from spatialsim.conditioning.history.stages import coarse_knots, has_two_stages
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.loop.running.workers import Call, Finished, Processes, ThisProcess
from spatialsim.seabed.real_data import RealData
from spatialsim_kernels import Backend

Span = tuple[int, int]  # an origin, and the last year to forecast
Result = TypeVar("Result")


def _blind_fit(_: Backend, history: History, span: Span, knots: int, seed: int) -> BlindFit:
    origin, last = span
    return blind_fit(history, knots, origin, last, seed)


def _at(_: Backend, work: Callable[[float], Result], value: float) -> Result:
    return work(value)


def spans_of(history: History, origins: Sequence[int]) -> tuple[list[Span], list[Span]]:
    """The retrospective's, and the hindcast's."""
    return (
        [(origin, int(history.years[-1])) for origin in peel_origins(history)],
        [(origin, last_year_forecast(history, origin)) for origin in origins],
    )


class Refits:
    """The blind fits begin at once. With one worker, each fit is made here when it is wanted.

    origins: those of any hindcast.
    """

    def __init__(self, real: RealData, origins: Sequence[int], seed: int, workers: int) -> None:
        self._has_two_stages = has_two_stages(real.history, real.knots)
        self._peels, self._asked = spans_of(real.history, origins)
        self._spans = sorted({*self._peels, *self._asked}, reverse=True)
        self._foreman = ThreadPoolExecutor(1)
        self._workers = None
        if workers > 1 and self._spans:
            # The peels take about as long as the fit itself, which so keeps a core of its own.
            count = min(workers if origins else workers - 1, len(self._spans))
            self._workers = Processes([Backend()] * count)
        knots = coarse_knots(real.history, real.knots)
        self._blind = self._begun(
            [
                Call(f"The fit up to {span[0]}", _blind_fit, real.history, (span, knots, seed))
                for span in self._spans
            ]
        )

    def _begun(self, calls: list[Call]) -> Finished:
        if not self._workers:
            return ThisProcess(Backend()).do(calls)
        finishing = self._workers.do(calls)
        turns = [self._foreman.submit(next, finishing) for _ in calls]
        return (turn.result() for turn in turns)

    def for_each(
        self, work: Callable[[float], Result], values: Sequence[float]
    ) -> Callable[[], list[Result]]:
        """A function that gives the work's results in order. The workers have time for it only if
        the fit itself has a second stage to go."""
        if not (self._workers and self._has_two_stages):
            return lambda: each(work, values)
        calls = [Call(f"The refit at {value:g}", _at, work, (value,)) for value in values]
        finished = self._begun(calls)

        def in_order() -> list[Result]:
            found = {call.name: result for call, result in finished}
            return [found[call.name] for call in calls]

        return in_order

    def blind(self, progress: Callable[[str], None]) -> tuple[list[BlindFit], list[BlindFit]]:
        """The retrospective's peels, and the hindcast's fits."""
        found = {}
        for number in range(1, len(self._spans) + 1):
            progress(f"fitting again, blind to the later years, {number} of {len(self._spans)}")
            call, fit = next(self._blind)
            found[call.arguments[0]] = fit
        return [found[span] for span in self._peels], [found[span] for span in self._asked]

    def close(self) -> None:
        self._foreman.shutdown(wait=False, cancel_futures=True)
        if self._workers:
            self._workers.close()
