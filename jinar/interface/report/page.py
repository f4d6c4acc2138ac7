"""The parts of a report, and their rendering. The template escapes all that it is given."""

import base64
import contextlib
import dataclasses
import io
import warnings
from collections.abc import Iterator, Sequence
from importlib import metadata

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from jinar.escaping import printable
from jinar.interface.report.cells import Cells

_MOST_DRAWN_POINTS = 20_000  # beyond this, pixels make a smaller file than lines do


@dataclasses.dataclass
class Section:
    title: str
    blocks: list[tuple[str, object]] = dataclasses.field(default_factory=list)

    def say(self, *sentences: str) -> None:
        self.blocks.append(("text", printable(" ".join(sentences))))

    def tabulate(self, frame: pd.DataFrame, marked: Sequence[bool] = (), folded: str = "") -> None:
        """The `marked` rows stand out. With `folded`, only that text shows until it is clicked."""
        self.blocks.append(("table", (Cells.of(frame), list(marked), folded)))

    @contextlib.contextmanager
    def figure(self, width: float, height: float, description: str) -> Iterator[Figure]:
        """Yields a figure to draw on, and then adds it as an image, in which no script can run."""
        style = {"svg.fonttype": "none", "svg.hashsalt": "jinar", "text.usetex": False}
        with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
            figure, file = Figure((width, height), layout="constrained"), io.BytesIO()
            yield figure
            points = sum(len(line.get_path()) for ax in figure.axes for line in ax.lines)
            kind = "png" if points > _MOST_DRAWN_POINTS else "svg"
            blank = {"Date": None, "Creator": None, "Format": None, "Type": None}
            figure.savefig(file, format=kind, dpi=160, metadata=blank if kind == "svg" else None)
        media = "image/svg+xml" if kind == "svg" else "image/png"
        address = f"data:{media};base64,{base64.b64encode(file.getvalue()).decode()}"
        self.blocks.append(("figure", (address, printable(description))))


@dataclasses.dataclass
class Page:
    """`findings` open the page."""

    title: str
    subtitle: str
    read: str = ""  # the columns and the calendar
    findings: list[str] = dataclasses.field(default_factory=list)
    sections: list[Section] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def section(self, title: str) -> Iterator[Section]:
        """A part that these data do not allow says why, and the rest of the page stands."""
        self.sections.append(section := Section(title))
        try:
            yield section
        except ValueError as error:
            section.blocks.append(("absent", printable(f"Not available: {error}.")))

    def html(self, notices: Sequence[str]) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("jinar.interface.report"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters["printable"] = printable
        return environment.get_template("report.html").render(
            page=self, notices=notices, version=metadata.version("jinar")
        )
