"""The look of every figure, and how one is saved and put in a page."""

import base64
import io
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialsim.data.store import folders
from spatialsim.report.figures.margins import Margins
from spatialsim.report.text import caption

# Okabe and Ito's colours without the yellow, and three of Paul Tol's: safe for the colour-blind.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#882255",
    "#999933",
    "#332288",
)
MARKERS = "os^Dv<>PXh"
GREY = "#777777"
LIMIT_INK = "#B00020"
STYLE: Any = {
    "text.parse_math": False,  # a user's $ is a dollar
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "spatialsim",
    "figure.dpi": 120,
    "savefig.dpi": 120,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
LABELS = {
    "ssb": "SSB (t)",
    "exploitable_biomass": "Exploitable biomass (t)",
    "biomass": "Biomass (t)",
    "catch": "Catch (t)",
    "f": "F (per year)",
    "spr": "SPR (share of unfished)",
    "recruitment": "Recruits (thousands)",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|constrained_layout"
        )  # names may be in any script, of any length
        yield


class NotebookFigure(Figure):
    """A figure that a notebook can show, whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png", dpi=96)
        return picture.getvalue()


def panels(
    rows: int, columns: int, width: float = 3.1, height: float = 2.3, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes [row, column]. Sizes are inches for each panel."""
    layout = options.pop("layout", "constrained")
    figure = NotebookFigure((max(columns * width, 5), rows * height + 0.5), layout=layout)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def plain_panels(
    rows: int, columns: int, width: float = 3.1, height: float = 2.3, **options: Any
) -> tuple[Figure, Any]:
    """Panels that are laid out in half the time, if they have no colour bar and no fixed aspect."""
    return panels(rows, columns, width, height, layout=Margins(), **options)


def short(name: str) -> str:
    return name if len(name) <= 28 else f"{name[:27]}…"


def legend(figure: Figure, names: Sequence[str], shown: Collection[str] | None = None) -> None:
    """Each name has the colour of its place among them, even if only some are `shown`."""
    places = [n for n, name in enumerate(names) if shown is None or name in shown]
    handles = [Line2D([], [], color=colour(n), marker=MARKERS[n % len(MARKERS)]) for n in places]
    names = [names[n] for n in places]
    across = max(
        int(figure.get_figwidth() / (0.6 + 0.075 * max(len(short(name)) for name in names))), 1
    )
    if isinstance(margins := figure.get_layout_engine(), Margins):
        margins.legend_rows = -(-len(names) // across)
    figure.legend(
        handles,
        [f" {short(name)}" for name in names],
        loc="outside lower center",
        ncols=min(len(names), across),
    )


def mark(artists: Any, procedure: int) -> None:
    """Tag artists with their procedure's index, by which a page hides them."""
    for artist in artists if isinstance(artists, list) else [artists]:
        artist.set_gid(f"procedure-{procedure}-")


@dataclass(frozen=True)
class Plate:
    """A figure as a page shows it. The indices say which choices show it; −1 is any."""

    title: str
    caption: str
    svg: str
    scenario: int = -1
    stock: int = -1


def write(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> None:
    """Write the figure to figures/."""
    if layout := figure.get_layout_engine():  # once, as saving would lay it out for each format
        layout.execute(figure)
        figure.set_layout_engine(None)
    for kind in formats:
        with folders.replacing(folder / "figures" / f"{name}.{kind}") as path:
            quickly: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
            figure.savefig(path, format=kind, **quickly)


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str] = ("png",)) -> str:
    """Write the figure, and return it as SVG for a page."""
    write(figure, folder, name, formats)
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return "<svg" + buffer.getvalue().partition("<svg")[2]


def as_picture(figure: Figure, folder: Path, name: str) -> str:
    """Write the figure as PNG, and return that for a page, so that it is drawn only once."""
    write(figure, folder, name, ("png",))
    content = base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode()
    size = 'width="{:.0f}" height="{:.0f}"'.format(*figure.get_size_inches() * 96)
    box = "0 0 {:.0f} {:.0f}".format(*figure.get_size_inches() * 96)
    return (
        f'<svg {size} viewBox="{box}"><image {size} href="data:image/png;base64,{content}"/></svg>'
    )


class Drawing(NamedTuple):
    """An order for `draw(*arguments)`, in files of this name. With a title it is a plate too."""

    name: str
    title: str
    draw: Callable[..., Figure | None]
    arguments: tuple[Any, ...]
    scenario: int = -1
    stock: int = -1
    has_parts_to_hide: bool = True

    def carry_out(self, folder: Path, formats: Sequence[str]) -> Plate | None:
        with styled():
            if (figure := self.draw(*self.arguments)) is None:
                return None
            if not self.title:
                write(figure, folder, self.name, formats)
                return None
            if self.has_parts_to_hide:
                svg = save(figure, folder, self.name, formats)
            else:
                svg = as_picture(figure, folder, self.name)
        return Plate(self.title, caption(self.draw), svg, self.scenario, self.stock)


def drawn(drawings: Iterable[Drawing]) -> dict[str, Figure]:
    """The figures that have something to show, by the names of their files."""
    with styled():
        figures = {drawing.name: drawing.draw(*drawing.arguments) for drawing in drawings}
        return {name: settled(figure) for name, figure in figures.items() if figure is not None}


def settled(figure: Figure) -> Figure:
    """Inside `styled`, this makes the labels of its ticks, which then keep that style."""
    figure.draw_without_rendering()
    return figure


# It starts on some drawings, and gives a function that waits for their plates.
Studio = Callable[[list[Drawing], Path, Sequence[str]], Callable[[], list[Plate | None]]]


def draw_here(
    drawings: list[Drawing], folder: Path, formats: Sequence[str]
) -> Callable[[], list[Plate | None]]:
    return lambda: [drawing.carry_out(folder, formats) for drawing in drawings]
