"""The report's sections on the held-out rows: by class, as curves, embedded, and one by one."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.metrics import auc, roc_curve

from srda_kz._cli.analysis import (
    CONFIDENCE_LEVEL,
    MOST_CLASSES_IN_A_MATRIX,
    Analysis,
    Assessment,
    commonest_confusions,
    interval_of_share,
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
from srda_kz.plotting._embedding import draw_centroid, draw_ellipse, draw_points, label_clusters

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
_CURVE_POINTS = 401  # About one for each pixel.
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
        "its rows that were found. AUC is the area under its ROC curve, for which rows are "
        "compared only within a fold. A dash marks a figure that has no rows to go by."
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
        curve = _roc(held_out, code)
        area = _UNDEFINED if curve is None else f"{auc(*curve):.2f}"
        precision, recall = _share(n_right, n_predicted), _share(n_right, n_true)
        rows.append([name, str(n_true), precision, recall, area])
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
    """The rows of the final model and the held-out rows, on the same axes."""
    model, data, held_out = analysis.model, analysis.data, analysis.trusted
    seen = model.estimator.transform(model.prepare(data.X))
    unseen, labels = _held_out_scores(held_out, _centroids(seen, data.class_names[data.y]))
    names = list(dict.fromkeys(model.classes + held_out.classes))
    edges = np.histogram_bin_edges(np.append(seen[:, 0], unseen[:, 0]), _HISTOGRAM_BINS)
    shares = model.estimator.explained_variance_ratio_
    titles = [f"Direction {i + 1} ({share:.0%})" for i, share in enumerate(shares[:2])]
    left, right = (new_axes(*[*titles, "Share of the class"][:2]) for _ in range(2))
    right.sharex(left)
    right.sharey(left)
    _draw_scores(left, seen[:, :2], data.y, edges, names)
    _draw_scores(right, unseen[:, :2], np.array(list(map(names.index, labels))), edges, names)
    text = (
        "The percentages are the directions' shares of the variance between the classes. Rows that "
        "a model has seen separate better than new ones will, so judge it by the second picture."
    )
    if held_out.is_cross_validated:
        text += " There each row is placed by its fold's model, turned to match the final one."
    if len(names) <= N_COLOURS:
        mark, outline = ("Large marks", "ellipses") if titles[1:] else ("Lines", "dashed lines")
        text += f" {mark} are centroids, and {outline} enclose 95% of a Gaussian class."
    figures = side_by_side(
        as_figure(f"Seen: the {len(seen)} rows of the final model", left),
        as_figure(f"Not seen: the {len(unseen)} held-out rows", right),
    )
    return section("The embedding", paragraph(text), figures, class_legend(names), id="embedding")


def _centroids(scores: Array, labels: Array) -> dict[str, Array]:
    return {label: scores[labels == label].mean(axis=0) for label in np.unique(labels)}


def _held_out_scores(held_out: Assessment, centroids: dict[str, Array]) -> tuple[Array, Array]:
    """The held-out rows in the embedding that has these `centroids`, and their classes' names.

    Each fold's embedding is moved onto it by Procrustes' method. That keeps the ratios of all
    distances, so the rows separate no better than they did under their own model.
    """
    data, scores, labels = held_out.training, [], []
    for model, seen, unseen in held_out.folds:
        if model is None:
            continue
        embed = model.estimator.transform
        found = _centroids(embed(model.prepare(data.X[seen])), data.class_names[data.y[seen]])
        own, final = np.array(list(found.values())), np.array([centroids[name] for name in found])
        origin, target = own.mean(axis=0), final.mean(axis=0)
        U, matches, Vt = np.linalg.svd((own - origin).T @ (final - target), full_matrices=False)
        turn = U @ Vt * matches.sum() / (np.sum((own - origin) ** 2) or 1)
        scores.append(target + (embed(model.prepare(held_out.X[unseen])) - origin) @ turn)
        labels.append(np.array(held_out.classes)[held_out.truth[unseen]])
    return np.vstack(scores), np.concatenate(labels)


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
        "perfect ranking. Probabilities that hold for these rows lie on the diagonal of the second "
        "picture, unless --priors sets other shares of the classes. Its bars are 95% intervals."
    )
    figures = side_by_side(
        as_figure(roc_caption, _roc_curves(held_out, codes)),
        as_figure(calibration_caption, _calibration(stated, happened, held_out.groups, outcome)),
    )
    return section("The held-out probabilities", paragraph(text), figures, legend, id="curves")


def _line_legend(held_out: Assessment) -> Html:
    if len(held_out.classes) <= N_COLOURS:
        return class_legend(held_out.classes)
    text = "Each grey curve is one class. The table of the classes gives the area under each."
    return paragraph(text, class_="aside")


def _draw_scores(ax: "Axes", points: Array, codes: Array, edges: Array, names: list[str]) -> None:
    """One direction gives histograms over `edges`, in which a rare class shows as well as any."""
    if not (is_line := points.shape[1] == 1):
        draw_points(ax, points, codes, {"rasterized": len(points) > _MOST_VECTOR_POINTS})
    for code in np.unique(codes):
        members = points[codes == code]
        if is_line:
            shares = np.histogram(members, edges)[0] / len(members)
            ax.stairs(shares, edges, color=class_colour(code), fill=True, alpha=0.55)
        if len(names) <= N_COLOURS:  # More ellipses would hide the points.
            draw_centroid(ax, members.mean(axis=0), code)
            if len(members) > 2:
                draw_ellipse(ax, members, code, CONFIDENCE_LEVEL)
    if not is_line and N_COLOURS < len(names) <= _MOST_NAMED_CLASSES:
        label_clusters(ax, points, codes, short_labels(names), n_columns=12, n_rows=14)


def _unit_square(xlabel: str, ylabel: str) -> "Axes":
    ax = new_axes(xlabel, ylabel)
    ax.plot([0, 1], [0, 1], color="0.6", linestyle=":", linewidth=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax


def _roc(held_out: Assessment, code: int) -> tuple[Array, Array] | None:
    """The false and true positive rates of a class, if some fold has rows both in it and not.

    The folds' models have offsets of their own, so their scores are never pooled. Their curves are
    averaged, each by its number of pairs of rows.
    """
    rates, curves, n_pairs = np.linspace(0, 1, _CURVE_POINTS), [], []
    for fold in held_out.folds:
        is_member = held_out.truth[fold.unseen] == code
        if is_member.any() and not is_member.all():
            false, true, _ = roc_curve(is_member, held_out.probabilities[fold.unseen, code])
            curves.append(np.interp(rates, false, true))
            n_pairs.append(is_member.sum() * (~is_member).sum())
    if not curves:
        return None
    return np.append(0, rates), np.append(0, np.average(curves, axis=0, weights=n_pairs))


def _roc_curves(held_out: Assessment, codes: list[int]) -> "Axes":
    ax = _unit_square("False positive rate", "True positive rate")
    for code in codes:
        if (curve := _roc(held_out, code)) is None:
            continue
        if len(codes) <= N_COLOURS:
            ax.plot(*curve, color=class_colour(code), linewidth=1.6)
        else:
            is_bitmap = len(codes) > _MOST_NAMED_CLASSES
            ax.plot(*curve, "k", linewidth=0.7, alpha=0.3, rasterized=is_bitmap)
    return ax


def _calibration(stated: Array, happened: Array, groups: Array | None, outcome: str) -> "Axes":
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
    bars = [interval_of_share(happened[r], None if groups is None else groups[r]) for r in merged]
    ax.vlines(means, *np.transpose(bars), color="0.45", linewidth=1)
    ax.plot(means, shares, "o-", color="0.1", markersize=5, linewidth=1)
    return ax
