"""The report's tables of held-out rows: by class, by confusion, and one by one."""

import numpy as np
from sklearn.metrics import roc_auc_score

from srda_kz._files.labelled import RowNames
from srda_kz._tabular.assessment import Assessment
from srda_kz._tabular.report.figures import keyed, short_labels
from srda_kz._tabular.report.markup import Html, captioned, element, paragraph, section, table
from srda_kz._tabular.summary import MOST_CLASSES_IN_A_MATRIX, commonest_confusions

_UNDEFINED = "–"
_MOST_HEADING_CHARACTERS = 60  # Of all the names above a confusion matrix, to fit across a page.
_MOST_ROOMY_CLASSES = 12  # A larger matrix is set in smaller type.
_MOST_OPEN_MISTAKES = 30  # About a printed page. The others are folded away.
_MOST_LISTED_MISTAKES = 5000  # They take half a megabyte.
_DEEPEST_SHADE = 0.55  # The opacity of a cell with a whole class in it. Black text stays legible.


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
