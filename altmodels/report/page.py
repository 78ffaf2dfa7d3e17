"""One HTML file to hand over. It has no script, and loads nothing from elsewhere."""

from __future__ import annotations

import base64
import io
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import metadata, resources
from typing import Any

from altmodels._version import __version__
from altmodels.io.documents import write_text
from altmodels.report.sections import Section

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")
# A drawing of more bytes than this, as of very many points, is stored as pixels.
_LARGEST_DRAWING = 600_000


@dataclass
class Picture:
    caption: str
    source: str  # a data URL

    @classmethod
    def of(cls, caption: str, draw: Callable[..., Any]) -> Picture:
        """`draw` takes ``ax``. As an image with its letters drawn, no text in it can be markup."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context({"svg.fonttype": "path", "svg.hashsalt": "altmodels"}):
            figure, file, kind = Figure((8, 4.9), layout="constrained"), io.BytesIO(), "svg+xml"
            draw(ax=figure.subplots())
            figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
            if file.tell() > _LARGEST_DRAWING:
                file, kind = io.BytesIO(), "png"
                figure.savefig(file, format="png", dpi=200)
        return cls(
            caption, f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
        )


@dataclass
class Part:
    """A heading, and under it whichever of the rest are given, in this order."""

    heading: str
    text: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    pictures: Sequence[Picture] = ()
    code: str = ""
    notes: list[str] = field(default_factory=list)


def versions() -> str:
    found = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return f"altmodels {__version__}, Python {platform.python_version()}, {', '.join(found)}"


def write(path: Any, title: str, lead: str, parts: Sequence[Part]) -> None:
    """`lead` is the sentence that the page opens with."""
    import jinja2

    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    write_text(environment.from_string(source).render(title=title, lead=lead, parts=parts), path)
