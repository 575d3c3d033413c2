"""The report's account of the features: their weights, and the classical tables."""

import re
from dataclasses import replace
from itertools import groupby, starmap

import numpy as np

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
from srda_kz._presentation import Grid
from srda_kz.inspection._describe import Description, describe, tables
from srda_kz.plotting import DirectionsDisplay
from srda_kz.plotting._axes import N_COLOURS, class_colour

_LAST_NUMBER = re.compile(r"(?P<before>.*?)(?P<number>\d+(?:[.,]\d+)?)(?P<after>\D*(?:-1)?\W*)")
_LEAST_ORDERED_COLUMNS = 20  # Fewer, such as x1 to x8, are more likely a list than a curve.
_MOST_CURVES = 6  # Runs of ordered columns that are drawn, such as the channels of a series.
_LONGEST_BAR = 5  # In ems, for a relative weight of 1.
_MOST_TABULATED = 40  # Features that fit a page. Of more, the tables have only the heaviest few.
_DIRECTION_COLOURS = {"black": "#1c2229", "ochre": "#d4a017"}  # No class has these.


def linear_sections(analysis: Analysis) -> tuple[Html, Html]:
    """The section on the weights and that of the classical tables, both in the file's own units."""
    model, data, weights = analysis.model, analysis.data, analysis.weights
    if weights is None or isinstance(estimator := model.estimator, KernelSRDA):
        remark = paragraph("A kernel model has no weights for single features.")
        return section("What the model relies on", remark, id="weights"), Html()
    names, classes, rows = model.feature_names, model.classes, []
    found = describe(estimator, model.prepare(data.X), data.y)
    found = replace(found, feature_names=np.array(names), classes=data.class_names)
    if (scale := model.scale) is not None:
        found = replace(found, means=found.means * scale, raw_coef=found.raw_coef / scale[:, None])
    used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    shown = used if len(used) <= _MOST_TABULATED else np.array(analysis.heaviest)
    *grids, means = tables(found, shown)

    for j in analysis.heaviest:
        coefficients = estimator.coef_[:, j]  # Two classes share one, in favour of the second.
        favoured = int(coefficients[0] > 0) if len(classes) == 2 else coefficients.argmax()
        bar = element("span", class_="bar", style=f"width: {_LONGEST_BAR * weights[j]:.2f}em")
        weight = element("span", bar, f"{weights[j]:.2f}", class_="weight")
        rows.append([names[j], classes[favoured], weight])
    text = (
        "A feature's weight is how far one standard deviation of it moves a row in the embedding "
        "of the final model, with the largest as 1. Features that go together share their weight, "
        "so a small one does not show that a feature is unrelated to the classes. Which class high "
        "values favour holds with the other features held fixed. A feature that corrects for "
        "another may favour the class in which its mean is lowest, so compare the class means."
    )
    header = ["feature", "high values favour, the others held fixed", "relative weight"]
    parts = [paragraph(text), table("Features that weigh most", header, rows, 3), _table(*means)]
    if (shape := data.image_shape) is not None:
        ax = DirectionsDisplay.from_estimator(estimator, shape, n_directions=9, ax=new_axes()).ax_
        parts.append(side_by_side(as_figure("The directions as images", ax)))
    elif data.schema is not None:
        parts += _curves(analysis, weights, estimator.scalings_[:, :2], found.means)
    classical = _classical_section(analysis, found, grids)
    return section("What the model relies on", *parts, id="weights"), classical


def _table(title: str, grid: Grid) -> Html:
    return table(title, grid[0], grid[1:])


def _classical_section(analysis: Analysis, found: Description, grids: list[tuple]) -> Html:
    """What `describe` gives, without the tests wherever they do not hold."""
    (title, (header, *rows)), *others = grids
    directions = [[{"Wilks' lambda": "Wilks' Λ", "chi2": "χ²"}.get(h, h) for h in header], *rows]
    remark, caveat = f"Pillai's trace is {found.pillai_trace:.3f}. ", found.caveat
    if np.any(analysis.model.estimator.alpha_):
        remark += (
            "These figures are measured along penalised directions, so Wilks' Λ and the others are "
            "not the classical values; fit with --alpha 0 for those. "
        )
    if analysis.data.groups is not None or analysis.replicates is not None:
        caveat = "Bartlett's tests are left out, since they need rows that are independent"
    elif not np.isfinite(found.p_values).all():
        caveat = caveat or "Bartlett's tests are not defined here"
    if caveat:
        directions = [row[:-3] for row in directions]  # Without χ², its degrees and p.
        remark += caveat.split(". ")[0] + "."  # The rest is advice for Python.
    else:
        remark += "Each p is Bartlett's test that the classes do not differ from that direction on."
    text = (
        "These describe the final model on the rows that it was fitted to, so they overstate how "
        "well new rows separate. A row's score is the constant, plus each feature in the file's "
        "own unit times its raw coefficient. The variance within the classes has the divisor n, "
        "where R and SPSS have n less the number of classes."
    )
    parts = [_table(title, directions), paragraph(remark, class_="aside"), *starmap(_table, others)]
    return section("The classical tables", paragraph(text), *parts, id="classical")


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


def _curves(analysis: Analysis, weights: Array, scalings: Array, means: Array) -> list[Html]:
    """For ordered columns: the mean of each class, and the weights, over the columns' own axis."""
    names, signed = analysis.model.feature_names, scalings * analysis.spreads[:, None]
    if not (runs := _ordered_runs(names)):
        return []
    colours = list(_DIRECTION_COLOURS)[: signed.shape[1]]
    key = ", ".join(f"direction {i + 1} in {colour}" for i, colour in enumerate(colours))
    parts = []
    for indices, positions in sorted(runs, key=lambda run: -weights[run[0]].max())[:_MOST_CURVES]:
        span = f"{names[indices[0]]} to {names[indices[-1]]}"
        axis = _axis_title(names[indices[0]])
        mean_axes, weight_axes = new_axes(axis, "Mean"), new_axes(axis, "Weight for one SD")
        for code, mean in enumerate(means):
            if len(means) <= N_COLOURS:
                mean_axes.plot(positions, mean[indices], color=class_colour(code), linewidth=1)
            else:
                mean_axes.plot(positions, mean[indices], "k", linewidth=0.5, alpha=0.3)
        weight_axes.axhline(0, color="0.6", linewidth=0.8)
        weight_axes.set_prop_cycle(color=list(_DIRECTION_COLOURS.values()))
        listed = np.flatnonzero(np.isin(indices, analysis.heaviest)).tolist()
        weight_axes.plot(positions, signed[indices], "o-", markevery=listed, ms=4, linewidth=0.9)
        for ax in (mean_axes, weight_axes):
            ax.set_xlim(positions[0], positions[-1])  # Wavenumbers fall, as in the file.
        parts.append(
            side_by_side(
                as_figure(f"Mean of each class, from {span}", mean_axes),
                as_figure(f"Weights from {span}: {key}", weight_axes),
            )
        )
    if len(means) <= N_COLOURS:
        parts.append(class_legend(analysis.model.classes))
    text = "A positive weight moves a row up its direction. Dots mark the features in the table."
    if len(runs) > _MOST_CURVES:
        text += f" These are the {_MOST_CURVES} of {len(runs)} series with the largest weights."
    return [*parts, paragraph(text, class_="aside")]
