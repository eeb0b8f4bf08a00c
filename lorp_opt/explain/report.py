"""The summary and the plots as one self-contained HTML page."""

import base64
import io
import os
import warnings
from html import escape

from matplotlib.figure import Figure
from sklearn.base import BaseEstimator

from ..common.files import atomic_write
from . import plots

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2530; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin: 2rem 0 0; }
p { color: #55606d; margin: 0.2rem 0 0.8rem; }
pre { background: #f4f6f8; padding: 1rem; overflow-x: auto; font-size: 14px; }
img { max-width: 100%; height: auto; }
"""
_SECTIONS = (
    ("Ranking", "Each family's best candidate. A shorter bar is better.", plots.plot_ranking),
    ("Fit", "Each row is predicted from the others, as new data would be.", plots.plot_fit),
    (
        "Effects",
        "The mean prediction as one feature varies, and its relevance.",
        plots.plot_effects,
    ),
    ("Scores", "One point for each trial. Lower is better; the best is orange.", plots.plot_scores),
)


def write_report(
    model: BaseEstimator, path: str | os.PathLike[str], *, title: str = "lorp-opt report"
) -> None:
    """Write a page that needs no other file, script or network."""
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>",
        f"<h1>{escape(title)}</h1>\n<pre>{escape(model.summary())}</pre>",
    ]
    for heading, caption, plot in _SECTIONS:
        parts.append(f"<h2>{heading}</h2>\n<p>{caption}</p>\n{_image(plot(model), heading)}")
    with atomic_write(path) as file:
        file.write("\n".join([*parts, "</html>\n"]).encode())


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the summary has the name in full
        figure.savefig(buffer, format="png", dpi=150)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description} plot" width="{figure.get_figwidth() * 96:.0f}" src="{source}">'
