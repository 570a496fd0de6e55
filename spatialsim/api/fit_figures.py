"""A fit's figures, drawn on a second core as each one's tables are ready."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.loop.running.processes import cores, new_worker
from spatialsim.report.figures import of_a_fit

Order = Callable[[], Any]


def _load_libraries() -> None:
    import spatialsim.report.figures.fit  # noqa: F401


class FitFigures:
    """Draws a fit's figures in another process. With one core, or if its process fails, the figures
    are drawn here at the end."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._worker = new_worker() if cores() > 1 else None
        self._orders: dict[str, dict[str, tuple[Order, Any]]] = {}
        if self._worker:
            self._worker.submit(_load_libraries)

    def offer(self, area: str, tables: dict[str, pd.DataFrame]) -> None:
        """Begin what these tables newly allow. The area is empty if there is just one."""
        orders = self._orders.setdefault(area, {})
        label = [str(list(self._orders).index(area) + 1), area] if area else []
        for name in (name for name in of_a_fit.possible(tables) if name not in orders):
            order = partial(of_a_fit.draw, name, dict(tables), self._folder, *label)
            try:
                orders[name] = order, self._worker and self._worker.submit(order)
            except RuntimeError:  # the process has died
                orders[name] = order, None

    def plates(self, area: str) -> list[Any]:
        orders = self._orders.get(area, {})
        found = [
            order() if future is None or future.exception() else future.result()
            for order, future in (orders[name] for name in of_a_fit.FIGURES if name in orders)
        ]
        return list(filter(None, found))

    def close(self) -> None:
        if self._worker:
            self._worker.shutdown(kill_workers=True)
