"""The report as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

from .._errors import import_extra
from .one_list import Audit
from .tables import TextTable


class Section(NamedTuple):
    title: str
    tables: Sequence[TextTable]
    plotted: Audit | None = None


def check_extra() -> None:
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "plot", "A report")


def _picture(audit: Audit | None) -> str | None:
    """As an image, an SVG can neither run a script nor clash with another's ids."""
    if audit is None or not audit._can_plot:
        return None
    import matplotlib

    svg = io.BytesIO()
    # Text stays text, for the browser to set: Matplotlib's own font lacks many scripts.
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastfair"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        audit.plot().savefig(svg, format="svg", metadata={"Date": None})
    return base64.b64encode(svg.getvalue()).decode()


def render_page(
    title: str, summary: Sequence[str], rules: Sequence[str], sections: Sequence[Section]
) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    pictured = [(section, _picture(section.plotted)) for section in sections]
    return template.render(title=title, summary=summary, rules=rules, sections=pictured)
