"""The report's figures, as inline SVG.

Each is narrow enough to be read on a phone, and two stand side by side on a page. Titles and
legends are HTML, so they wrap, show whole names, and never cover anything.
"""

import io
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np
from sklearn.metrics import roc_curve

from srda_kz._common import Array, import_extra
from srda_kz._tabular.analysis import Analysis
from srda_kz._tabular.assessment import Assessment, wilson_interval
from srda_kz._tabular.report.markup import Html, bullets, element, join, paragraph, section
from srda_kz.plotting._axes import N_COLOURS, class_colour, class_marker
from srda_kz.plotting._embedding import draw_points, label_clusters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (4.4, 3.6)  # Inches, at which matplotlib's 10-point text is still 11 pixels on a phone.
_MOST_VECTOR_POINTS = 3000  # More points are drawn as one bitmap, to keep the file small.
_BITMAP_DPI = 220  # Sharp on a screen of double density, and in print.
_MOST_NAMED_CLASSES = 40  # Ten colours and four markers tell no more apart.
_LONGEST_LABEL_ON_A_FIGURE = 3  # Characters. Longer names are numbered, there and in the legend.
_HISTOGRAM_BINS = 30  # Each is then about ten pixels wide.
_MOST_CURVE_POINTS = 400  # About one for each pixel.
_MOST_CALIBRATION_BINS = 10  # The customary tenths of probability.
_LEAST_ROWS_PER_BIN = 15  # The share that is right in a bin then has a standard error below 0.13.
# The outlines of matplotlib's markers, in a box from 0 to 10.
_OUTLINES = {
    "o": "M0 5a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "^": "M5 0l5 10h-10z",
    "s": "M0 0h10v10h-10z",
    "D": "M5 0l5 5l-5 5l-5-5z",
}


def new_axes(xlabel: str = "", ylabel: str = "") -> "Axes":
    figure = import_extra("matplotlib.figure", "plot").Figure(_SIZE, layout="constrained")
    ax = figure.add_subplot(ylabel=ylabel)
    ax.set_xlabel(xlabel, parse_math=False)  # It may hold part of a column's name.
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_figure(caption: str, ax: "Axes") -> Html:
    """The axes' figure below its caption. Its text stays text, for the browser to set."""
    matplotlib, buffer = import_extra("matplotlib", "plot"), io.StringIO()
    # The salt makes the names of shapes the same on every run, and different in every figure.
    settings = {"svg.fonttype": "none", "svg.hashsalt": caption, "svg.image_inline": True}
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure = ax.get_figure()
    assert isinstance(figure, matplotlib.figure.Figure)
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # matplotlib only measures the text. The browser has the glyphs that it lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=_BITMAP_DPI, metadata=no_metadata)
    found = re.search(r'<svg[^>]* viewBox="([^"]*)"[^>]*>(.*)</svg>', buffer.getvalue(), re.DOTALL)
    assert found is not None
    shapes = Html(re.sub(r'<g id="[^"]*"', "<g", found[2]))  # Every figure has the same such ids.
    picture = element("svg", shapes, viewBox=found[1], role="img", aria_label=caption)
    return element("figure", element("figcaption", caption), picture)


def side_by_side(*figures: Html) -> Html:
    return element("div", *figures, class_="pair")


def class_legend(names: list[str]) -> Html:
    if len(names) > _MOST_NAMED_CLASSES:
        return paragraph(f"Colours repeat among the {len(names)} classes.", class_="aside")
    items = (join(_symbol(code), name) for code, name in enumerate(keyed(names)))
    return bullets(items, class_="legend")


def short_labels(names: list[str]) -> list[str]:
    """What stands for each class where there is little room: its name if short, else a number."""
    if max(map(len, names)) <= _LONGEST_LABEL_ON_A_FIGURE:
        return names
    return [str(number) for number in range(1, len(names) + 1)]


def keyed(names: list[str], always: bool = False) -> list[str]:
    """The names, after their `short_labels` if figures use those: once colours repeat."""
    labels = short_labels(names)
    if labels == names or (len(names) <= N_COLOURS and not always):
        return names
    return [f"{label}. {name}" for label, name in zip(labels, names, strict=True)]


def embedding_section(analysis: Analysis) -> Html:
    """Every row on the axes of one model, apart by whether that model was fitted to it."""
    held_out, data, split = analysis.held_out, analysis.data, analysis.held_out.split
    model = split.model
    seen = model.estimator.transform(model.prepare(data.X[split.seen]))[:, :2]
    unseen = model.estimator.transform(model.prepare(split.X[split.unseen]))[:, :2]
    both, shares = np.vstack([seen, unseen]), model.estimator.explained_variance_ratio_
    titles = [f"Direction {i + 1} ({share:.0%})" for i, share in enumerate(shares[:2])]
    panels = {
        f"Seen: the {len(seen)} rows that it was fitted to": (seen, data.y[split.seen]),
        f"Not seen: the {len(unseen)} held-out rows": (unseen, held_out.truth[split.unseen]),
    }
    figures = []
    for caption, (points, codes) in panels.items():
        if len(titles) == 1:
            ax = _histograms(points[:, 0], codes, both[:, 0])
        else:
            ax = _scatter(points, codes, both, held_out.classes)
            ax.set_ylabel(titles[1])
        ax.set_xlabel(titles[0])
        figures.append(as_figure(caption, ax))
    whose = "the first fold's model" if held_out.n_folds else "the final model"
    text = (
        f"Every row, on the discriminant directions of {whose}. Rows that a model has seen "
        "separate better than new ones will, so judge it by the second picture. The percentages "
        "are the directions' shares of the variance between the classes."
    )
    legend = class_legend(held_out.classes)
    return section("The embedding", paragraph(text), side_by_side(*figures), legend, id="embedding")


def curves_section(held_out: Assessment) -> Html:
    """ROC and calibration curves of the held-out probabilities."""
    sizes = np.bincount(held_out.truth, minlength=len(held_out.classes))
    if len(sizes) == 2:
        rarer = int(sizes[1] <= sizes[0])
        name, codes = held_out.classes[rarer], [rarer]
        stated, happened = held_out.probabilities[:, rarer], held_out.truth == rarer
        roc_caption, legend = f"ROC curve for finding {name}", Html()
        calibration_caption, outcome = f"Calibration of the probability of {name}", "in that class"
    else:
        codes = list(range(len(sizes)))
        stated, happened = held_out.probabilities.max(axis=1), held_out.is_right
        roc_caption, legend = "ROC curves: each class against the rest", _line_legend(held_out)
        calibration_caption, outcome = "Calibration of the predicted class", "that were right"
    text = (
        "A ROC curve follows the diagonal for a guess, and reaches the top left corner for a "
        "perfect ranking. Probabilities that can be taken at face value lie on the diagonal of the "
        "second picture, whose bars are 95% intervals for bins of rows."
    )
    figures = side_by_side(
        as_figure(roc_caption, _roc_curves(held_out, codes)),
        as_figure(calibration_caption, _calibration(stated, happened, outcome)),
    )
    return section("The held-out probabilities", paragraph(text), figures, legend, id="curves")


def _symbol(code: int) -> Html:
    outline = element("path", d=_OUTLINES[class_marker(code)], fill=class_colour(code))
    return element("svg", outline, viewBox="0 0 10 10", class_="symbol", aria_hidden="true")


def _line_legend(held_out: Assessment) -> Html:
    if len(held_out.classes) <= N_COLOURS:
        return class_legend(held_out.classes)
    text = "Each grey curve is one class. The table of the classes gives the area under each."
    return paragraph(text, class_="aside")


def _scatter(points: Array, codes: Array, extent: Array, names: list[str]) -> "Axes":
    """`extent` has the points of both pictures, which share their axes."""
    ax = new_axes()
    draw_points(ax, points, codes, {"rasterized": len(points) > _MOST_VECTOR_POINTS})
    ax.update_datalim(extent)
    ax.autoscale_view()
    if N_COLOURS < len(names) <= _MOST_NAMED_CLASSES:
        label_clusters(ax, points, codes, short_labels(names), n_columns=12, n_rows=14)
    return ax


def _histograms(values: Array, codes: Array, extent: Array) -> "Axes":
    """Each class is scaled to its own rows, so that a rare one shows beside a common one."""
    ax = new_axes(ylabel="Share of the class")
    edges = np.histogram_bin_edges(extent, _HISTOGRAM_BINS)
    for code in np.unique(codes):
        counts = np.histogram(values[codes == code], edges)[0]
        ax.stairs(counts / counts.sum(), edges, color=class_colour(code), fill=True, alpha=0.55)
    return ax


def _unit_square(xlabel: str, ylabel: str) -> "Axes":
    ax = new_axes(xlabel, ylabel)
    ax.plot([0, 1], [0, 1], color="0.6", linestyle=":", linewidth=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax


def _roc_curves(held_out: Assessment, codes: list[int]) -> "Axes":
    ax = _unit_square("False positive rate", "True positive rate")
    for code in codes:
        is_member = held_out.truth == code
        if is_member.all() or not is_member.any():
            continue
        false, true, _ = roc_curve(is_member, held_out.probabilities[:, code])
        shown = np.unique(np.linspace(0, len(false) - 1, _MOST_CURVE_POINTS).round().astype(int))
        if len(codes) <= N_COLOURS:
            ax.plot(false[shown], true[shown], color=class_colour(code), linewidth=1.6)
        else:
            is_bitmap = len(codes) > _MOST_NAMED_CLASSES
            ax.plot(false[shown], true[shown], "k", linewidth=0.7, alpha=0.3, rasterized=is_bitmap)
    return ax


def _calibration(stated: Array, happened: Array, outcome: str) -> "Axes":
    """Bins of equal width, each joined to the next until it has enough rows to say anything."""
    ax = _unit_square("Stated probability", f"Share of rows {outcome}")
    bins = np.minimum(stated * _MOST_CALIBRATION_BINS, _MOST_CALIBRATION_BINS - 1).astype(int)
    merged: list[Array] = []
    for number in np.unique(bins):
        rows = np.flatnonzero(bins == number)
        if merged and len(merged[-1]) < _LEAST_ROWS_PER_BIN:
            rows = np.concatenate([merged.pop(), rows])
        merged.append(rows)
    means = np.array([stated[rows].mean() for rows in merged])
    shares = np.array([happened[rows].mean() for rows in merged])
    low, high = np.transpose([wilson_interval(happened[r].mean(), len(r)) for r in merged])
    ax.vlines(means, low, high, color="0.45", linewidth=1)
    ax.plot(means, shares, "o-", color="0.1", markersize=5, linewidth=1)
    return ax
