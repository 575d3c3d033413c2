"""The report: one HTML file, with its pictures inside it."""

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._files.labelled import listing
from srda_kz._tables import as_html
from srda_kz._tabular.storage import replacing
from srda_kz._tabular.summary import Summary
from srda_kz.inspection import describe
from srda_kz.plotting import DirectionsDisplay, EmbeddingDisplay, SpectrumDisplay, WeightsDisplay
from srda_kz.plotting._axes import new_axes

_LEAST_SPECTRUM = 30  # Features whose names are numbers.
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em }}
h1, li {{ overflow-wrap: anywhere }} h1 {{ font-size: 1.4em }} h2 {{ font-size: 1.15em }}
table {{ display: block; overflow-x: auto; border-collapse: collapse; margin: 1.2em 0 }}
caption {{ text-align: left; font-weight: 600; white-space: nowrap }}
th, td {{ padding: .15em .8em; text-align: right; border-bottom: 1px solid #ddd }}
th {{ font-weight: 500; color: #555 }} td {{ font-variant-numeric: tabular-nums }}
th:first-child, td:first-child {{ text-align: left; padding-left: 0 }}
img {{ width: 44em; max-width: 100% }}
</style></head><body><h1>{title}</h1>
{body}
</body></html>
"""


def write_report(summary: Summary, path: Path) -> None:
    model, data = summary.model, summary.data
    X = model.prepare(data.X)
    notes = "".join(f"<li>{escape(note)}</li>" for note in summary.notes)
    parts = [
        "<h2>What was read</h2>",
        f"<p>Features: {escape(listing(summary.features, 40))}</p>",
        f"<ul>{notes}</ul>" if notes else "<p>Nothing was guessed or left out.</p>",
        "<h2>Scores</h2>",
        *(as_html(title, grid) for title, grid in summary.tables().items()),
        "<h2>Pictures</h2>",
        *map(_image, _pictures(summary, X)),
    ]
    if hasattr(model.estimator, "scalings_"):
        described = describe(model.estimator, X, data.y)
        named = replace(described, feature_names=np.array(model.feature_names, object))
        parts += ["<h2>The directions, on all rows</h2>", named._repr_html_()]
    with replacing(path, "w", encoding="utf-8", errors="backslashreplace") as file:
        file.write(_PAGE.format(title=escape(summary.headline), body="\n".join(parts)))


def _pictures(summary: Summary, X: Any) -> Iterator[Any]:
    held_out, estimator, names = (
        summary.held_out,
        summary.model.estimator,
        summary.model.feature_names,
    )
    labels = np.array(held_out.classes)[held_out.truth[: len(held_out.embedding)]]
    display = EmbeddingDisplay(held_out.embedding, labels, held_out.shares)
    yield display.plot(ax=new_axes("Rows that the model had not seen, on its axes")).ax_
    if not hasattr(estimator, "scalings_"):
        return
    ax = new_axes("Features that weigh most", loc="left")
    yield WeightsDisplay.from_estimator(estimator, X, feature_names=names, ax=ax).ax_
    if summary.data.image_shape is not None:
        ax = new_axes("The directions as images")
        yield DirectionsDisplay.from_estimator(estimator, summary.data.image_shape, ax=ax).ax_
    elif summary.data.schema and len(names) >= _LEAST_SPECTRUM and all(map(_is_position, names)):
        ax = new_axes("Weights along the features", loc="left")
        yield SpectrumDisplay.from_estimator(estimator, list(map(float, names)), ax=ax).ax_


def _is_position(name: str) -> bool:
    return name.replace(".", "", 1).isdecimal()


def _image(ax: Any) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture shows as much
        ax.figure.savefig(picture, format="png", dpi=130)
    title, content = ax.get_title() or ax.get_title("left"), base64.b64encode(picture.getvalue())
    return f'<p><img alt="{escape(title)}" src="data:image/png;base64,{content.decode()}"></p>'
