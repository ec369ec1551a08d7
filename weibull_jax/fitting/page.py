"""A fit as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from weibull_jax.fitting.summary import Block, as_html
from weibull_jax.report.text import html
from weibull_jax.version import __version__

_STYLE = """\
body { max-width: 56rem; }
h1, p { overflow-wrap: anywhere; }
h4 { font-size: 1.1rem; margin-bottom: 0; }
h5 { font-size: 1rem; margin-bottom: 0; }
table { display: block; width: fit-content; max-width: 100%; overflow-x: auto; }
tr:first-child { border-bottom: 1px solid; }
tr > :first-child { text-align: left; }
#answer p { font-size: 1.15rem; }
#warnings { border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.1rem 1rem; }
#warnings h2 { margin-top: 0.75rem; border: 0; }
footer { color: #555; font-size: 0.8125rem; }
img, table { break-inside: avoid; }
"""


def fit_page(
    title: str, sections: Mapping[str, list[Block]], figures: Mapping[str, Mapping[str, Any]]
) -> str:
    """Return the page. `figures` gives some sections their matplotlib figures, each by its description."""
    title = html(title)
    style = files("weibull_jax.report").joinpath("page.css").read_text(encoding="utf-8") + _STYLE
    bodies = {
        heading: "\n".join(_image(*item) for item in figures[heading].items())
        if figures.get(heading)
        else as_html(blocks)
        for heading, blocks in sections.items()
        if any(blocks) or figures.get(heading)
    }
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *(
                f'<section id="{heading.lower().replace(" ", "-")}"><h2>{heading}</h2>\n{body}\n</section>'
                for heading, body in bodies.items()
            ),
            f"<footer>Made by weibull-jax {__version__}.</footer>\n</body>\n</html>\n",
        ]
    )


def _image(description: str, figure: Any) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html(description)}" src="data:image/png;base64,{data}">'
