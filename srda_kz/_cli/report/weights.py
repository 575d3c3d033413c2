"""The report's account of the features: their weights, and the classical tables."""

import re
from itertools import groupby

import numpy as np
import scipy.sparse as sp

from srda_kz import KernelSRDA
from srda_kz._cli.analysis import Analysis
from srda_kz._cli.report.markup import (
    Html,
    as_figure,
    class_legend,
    element,
    new_axes,
    paragraph,
    section,
    side_by_side,
    table,
)
from srda_kz._common import Array
from srda_kz.inspection import describe
from srda_kz.plotting import DirectionsDisplay
from srda_kz.plotting._axes import N_COLOURS, class_colour

_LAST_NUMBER = re.compile(r"(?P<before>.*?)(?P<number>\d+(?:[.,]\d+)?)(?P<after>\D*(?:-1)?\W*)")
_LEAST_ORDERED_COLUMNS = 20  # Fewer, such as x1 to x8, are more likely a list than a curve.
_MOST_CURVES = 6  # Runs of ordered columns that are drawn, such as the channels of a series.
_LONGEST_BAR = 5  # In ems, for a relative weight of 1.
_MOST_DIRECTIONS = 6  # Columns of the classical tables that fit across a page.
_SMALLEST_P = 1e-300  # Near the least positive double.


def weights_section(analysis: Analysis) -> Html:
    """The table, the bars and the curves all show `analysis.weights`."""
    weights, estimator = analysis.weights, analysis.model.estimator
    if weights is None or isinstance(estimator, KernelSRDA):
        remark = paragraph("A kernel model has no weights for single features.")
        return section("What the model relies on", remark, id="weights")
    names, classes, rows = analysis.model.feature_names, analysis.model.classes, []
    for j in analysis.heaviest:
        coefficients = estimator.coef_[:, j]  # Two classes share one, in favour of the second.
        favoured = int(coefficients[0] > 0) if len(classes) == 2 else coefficients.argmax()
        bar = element("span", class_="bar", style=f"width: {_LONGEST_BAR * weights[j]:.2f}em")
        weight = element("span", bar, f"{weights[j]:.2f}", class_="weight")
        rows.append([names[j], classes[favoured], weight])
    text = (
        "A feature's weight is how far one standard deviation of it moves a row in the embedding "
        "of the final model, with the largest as 1. Features that go together share their weight, "
        "so a small one does not show that a feature is unrelated to the classes."
    )
    header = ["feature", "high values favour", "relative weight"]
    parts = [paragraph(text), table("Features that weigh most", header, rows, 3)]
    if (shape := analysis.data.image_shape) is not None:
        ax = DirectionsDisplay.from_estimator(estimator, shape, n_directions=9, ax=new_axes()).ax_
        parts.append(side_by_side(as_figure("The directions as images", ax)))
    elif analysis.data.schema is not None:
        parts += _curves(analysis, weights)
    return section("What the model relies on", *parts, id="weights")


def classical_section(analysis: Analysis) -> Html:
    """What `describe` gives, without the tests wherever they do not hold."""
    model, data = analysis.model, analysis.data
    if isinstance(model.estimator, KernelSRDA):
        return Html()
    found = describe(model.estimator, model.prepare(data.X), data.y)
    columns = {
        "direction": [str(i + 1) for i in range(len(found.eigenvalues))],
        "eigenvalue": [f"{value:.4g}" for value in found.eigenvalues],
        "canonical r": [f"{value:.3f}" for value in found.canonical_correlations],
        "Wilks' Λ": [f"{value:.3g}" for value in found.wilks_lambda],
    }
    remark = f"Pillai's trace is {found.pillai_trace:.3f}. "
    if data.groups is not None or analysis.replicates is not None:
        remark += "Bartlett's tests are left out, since they need rows that are independent."
    elif found.caveat or not np.isfinite(found.p_values).all():
        remark += found.caveat or "Bartlett's tests are left out, since they are not defined here."
    else:
        columns["χ²"] = [f"{value:.1f}" for value in found.chi2]
        columns["df"] = [str(value) for value in found.df]
        columns["p"] = [
            f"< {_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.2g}" for p in found.p_values
        ]
        remark += "Each p is Bartlett's test that the classes do not differ from that direction on."

    def by_feature(caption: str, values: Array) -> Html:
        values, names = values[:, :_MOST_DIRECTIONS], model.feature_names
        header = ["feature", *(f"direction {i + 1}" for i in range(values.shape[1]))]
        rows = ([names[j], *(f"{value:.3f}" for value in values[j])] for j in analysis.heaviest)
        return table(caption, header, rows)

    text = (
        "These describe the final model on the rows that it was fitted to, so they overstate how "
        "well new rows separate. The features are those that weigh most, in the same order."
    )
    return section(
        "The classical tables",
        paragraph(text),
        table("Directions", list(columns), zip(*columns.values(), strict=True)),
        paragraph(remark, class_="aside"),
        by_feature("Coefficients, standardised within the classes", found.standardized_coef),
        by_feature("Structure: correlations within the classes", found.structure),
        id="classical",
    )


def _ordered_runs(names: list[str]) -> list[tuple[Array, Array]]:
    """The indices and positions of each long run of names that differ in one steady number.

    Such are 400, 402, … or band1, band2, … or "3998.2 cm-1", "3996.3 cm-1", ….
    """
    matches = [_LAST_NUMBER.fullmatch(name) for name in names]
    numbered = [(j, match) for j, match in enumerate(matches) if match]
    runs = []
    for _, group in groupby(numbered, key=lambda item: item[1].group("before", "after")):
        run = {j: float(match["number"].replace(",", ".")) for j, match in group}
        steps = np.diff(list(run.values()))
        if len(run) >= _LEAST_ORDERED_COLUMNS and (np.all(steps > 0) or np.all(steps < 0)):
            runs.append((np.array(list(run)), np.array(list(run.values()))))
    return runs


def _axis_title(name: str) -> str:
    """With the unit, if one follows the number in the name of an ordered column."""
    match = _LAST_NUMBER.fullmatch(name)
    unit = match["after"].strip(" _.()[]") if match else ""
    return f"Position ({unit})" if unit else "Position"


def _curves(analysis: Analysis, weights: Array) -> list[Html]:
    """For ordered columns: the mean of each class, and the weights, over the columns' own axis."""
    names, data = analysis.model.feature_names, analysis.data
    if not (runs := _ordered_runs(names)):
        return []
    indicators = sp.csr_array((np.ones(len(data.y)), (data.y, np.arange(len(data.y)))))
    means = indicators @ analysis.model.prepare(data.X) / np.bincount(data.y)[:, None]
    parts = []
    for indices, positions in sorted(runs, key=lambda run: -weights[run[0]].max())[:_MOST_CURVES]:
        span = f"{names[indices[0]]} to {names[indices[-1]]}"
        axis = _axis_title(names[indices[0]])
        mean_axes, weight_axes = new_axes(axis, "Mean"), new_axes(axis, "Relative weight")
        for code, mean in enumerate(means):
            if len(means) <= N_COLOURS:
                mean_axes.plot(positions, mean[indices], color=class_colour(code), linewidth=1)
            else:
                mean_axes.plot(positions, mean[indices], "k", linewidth=0.5, alpha=0.3)
        weight_axes.plot(positions, weights[indices], color="0.15", linewidth=0.9)
        listed = np.isin(indices, analysis.heaviest)
        weight_axes.plot(positions[listed], weights[indices][listed], "o", color="#b45309", ms=4)
        weight_axes.set_ylim(0, 1.05)
        for ax in (mean_axes, weight_axes):
            ax.set_xlim(positions[0], positions[-1])  # Wavenumbers fall, as in the file.
        parts.append(
            side_by_side(
                as_figure(f"Mean of each class, from {span}", mean_axes),
                as_figure(f"Weights from {span}; dots mark those in the table", weight_axes),
            )
        )
    if len(means) <= N_COLOURS:
        parts.append(class_legend(analysis.model.classes))
    if len(runs) > _MOST_CURVES:
        text = f"These are the {_MOST_CURVES} of {len(runs)} series with the largest weights."
        parts.append(paragraph(text, class_="aside"))
    return parts
