"""A report as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from .._errors import import_extra
from .tables import TextTable


class Picture(NamedTuple):
    draw: Callable[[], Any]  # gives a Matplotlib figure
    caption: str


class Section(NamedTuple):
    """Parts are paragraphs, tables, pictures, or sections that stay folded until clicked."""

    title: str
    parts: Sequence["str | TextTable | Picture | Section"]


class Report(NamedTuple):
    title: str
    passed: bool
    verdict: Section
    sections: Sequence[Section]


def check_extra() -> None:
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "plot", "A report")


def _encoded(picture: Picture) -> str:
    """As an image, an SVG can neither run a script nor clash with another's ids."""
    import matplotlib

    svg = io.BytesIO()
    # Text stays text, for the browser to set: Matplotlib's own font lacks many scripts.
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastfair"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        picture.draw().savefig(svg, format="svg", metadata={"Date": None})
    return base64.b64encode(svg.getvalue()).decode()


def render_page(report: Report) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(report._asdict(), encoded=_encoded).encode(errors="replace")
