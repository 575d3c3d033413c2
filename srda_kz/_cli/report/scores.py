"""The report's sections on the held-out rows: by class, as curves, embedded, and one by one."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.metrics import roc_auc_score, roc_curve

from srda_kz._cli.analysis import (
    MOST_CLASSES_IN_A_MATRIX,
    Analysis,
    Assessment,
    commonest_confusions,
    wilson_interval,
)
from srda_kz._cli.file_data import RowNames
from srda_kz._cli.report.markup import (
    _MOST_NAMED_CLASSES,
    Html,
    as_figure,
    captioned,
    class_legend,
    element,
    keyed,
    new_axes,
    paragraph,
    section,
    short_labels,
    side_by_side,
    table,
)
from srda_kz._common import Array
from srda_kz.plotting._axes import N_COLOURS, class_colour
from srda_kz.plotting._embedding import draw_points, label_clusters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_UNDEFINED = "–"
_MOST_HEADING_CHARACTERS = 60  # Of all the names above a confusion matrix, to fit across a page.
_MOST_ROOMY_CLASSES = 12  # A larger matrix is set in smaller type.
_MOST_OPEN_MISTAKES = 30  # About a printed page. The others are folded away.
_MOST_LISTED_MISTAKES = 5000  # They take half a megabyte.
_DEEPEST_SHADE = 0.55  # The opacity of a cell with a whole class in it. Black text stays legible.
_MOST_VECTOR_POINTS = 3000  # More points are drawn as one bitmap, to keep the file small.
_HISTOGRAM_BINS = 30  # Each is then about ten pixels wide.
_MOST_CURVE_POINTS = 400  # About one for each pixel.
_MOST_CALIBRATION_BINS = 10  # The customary tenths of probability.
_LEAST_ROWS_PER_BIN = 15  # The share that is right in a bin then has a standard error below 0.13.


def classes_section(held_out: Assessment) -> Html:
    if len(held_out.classes) <= MOST_CLASSES_IN_A_MATRIX:
        confusions = _confusion_matrix(held_out)
    else:
        header, *rows = commonest_confusions(held_out)
        confusions = table("Commonest confusions", header, rows, 2) if rows else Html()
    meaning = (
        "Precision is the share of a class's predictions that were right, and recall the share of "
        "its rows that were found. AUC is the area under its ROC curve. A dash marks a figure that "
        "has no rows to go by."
    )
    parts = _by_class(held_out), paragraph(meaning, class_="aside"), confusions
    return section("Class by class", *parts, id="classes")


def mistakes_section(held_out: Assessment) -> Html:
    wrong = np.flatnonzero(~held_out.is_right)
    if not len(wrong):
        remark = paragraph("No held-out row was misclassified.")
        return section("Misclassified rows", remark, id="mistakes")
    confidence = held_out.probabilities[wrong, held_out.predicted[wrong]]
    order = np.argsort(-confidence, kind="stable")[:_MOST_LISTED_MISTAKES]
    names = held_out.row_names or RowNames("row", np.arange(1, len(held_out.truth) + 1))
    header = [names.title, "true class", "predicted", "probability"]
    rows = [
        [
            str(names.names[row]).strip() or "(empty)",
            held_out.classes[held_out.truth[row]],
            held_out.classes[held_out.predicted[row]],
            f"{probability:.2f}",
        ]
        for row, probability in zip(wrong[order], confidence[order], strict=True)
    ]
    shown, folded = rows[:_MOST_OPEN_MISTAKES], rows[_MOST_OPEN_MISTAKES:]
    text = (
        f"The model was wrong on {len(wrong)} of the {len(held_out.truth)} held-out rows. A "
        "mistake that it was sure of may be a wrong label in the file."
    )
    caption = f"The {len(shown)} surest mistakes" if folded else "The mistakes, surest first"
    parts = [paragraph(text), table(caption, header, shown, 3)]
    if folded:
        summary = element("summary", f"The next {len(folded)}")
        parts.append(element("details", summary, table("Surest first", header, folded, 3)))
    return section("Misclassified rows", *parts, id="mistakes")


def _by_class(held_out: Assessment) -> Html:
    counts, rows = held_out.confusion, []
    for code, name in enumerate(held_out.classes):
        n_right, n_true, n_predicted = counts[code, code], counts[code].sum(), counts[:, code].sum()
        area = _UNDEFINED
        if 0 < n_true < len(held_out.truth):
            area = f"{roc_auc_score(held_out.truth == code, held_out.probabilities[:, code]):.2f}"
        rows.append(
            [name, str(n_true), _share(n_right, n_predicted), _share(n_right, n_true), area]
        )
    return table("Precision and recall", ["class", "rows", "precision", "recall", "AUC"], rows)


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.2f}" if whole else _UNDEFINED


def _confusion_matrix(held_out: Assessment) -> Html:
    headings = names = held_out.classes
    if sum(map(len, names)) > _MOST_HEADING_CHARACTERS:
        headings, names = short_labels(names), keyed(names, always=True)
    rows = []
    for code, (name, counts) in enumerate(zip(names, held_out.confusion, strict=True)):
        cells = [_cell(count, counts.sum(), j == code) for j, count in enumerate(counts)]
        rows.append(element("tr", element("td", name, class_="text"), *cells))
    header = element("tr", *(element("th", heading) for heading in ["", *headings]))
    style = "confusion crowded" if len(names) > _MOST_ROOMY_CLASSES else "confusion"
    return captioned(
        "Confusion matrix: true class by row, predicted by column", header, rows, style
    )


def _cell(count: int, class_size: int, is_right: bool) -> Html:
    """Blue if right and orange if wrong. The root of its share lets a few mistakes show."""
    if not count:
        return element("td", "0", class_="zero")
    colour = "31 119 180" if is_right else "255 127 14"
    opacity = _DEEPEST_SHADE * np.sqrt(count / class_size)
    return element("td", str(count), style=f"background: rgb({colour} / {opacity:.2f})")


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
