"""The report's sections in their order, and its sentences: the verdict, its doubts, the method."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import sklearn

from srda_kz import KernelSRDA, LassoSRDA, __version__
from srda_kz._cli.analysis import CONFIDENCE_LEVEL, Analysis, Assessment
from srda_kz._cli.messages import counted, listing, quoted
from srda_kz._cli.report.markup import Html, bullets, element, join, paragraph, section
from srda_kz._cli.report.scores import (
    classes_section,
    curves_section,
    embedding_section,
    mistakes_section,
)
from srda_kz._cli.report.weights import classical_section, weights_section
from srda_kz._cli.writing import replacing_text

_DOCUMENT = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{title}
<style>
{style}</style></head><body>
{body}
</body></html>
"""

_LEAST_CLASS_ROWS = 10  # With fewer, one row moves a class's recall by more than ten points.
_MOST_OVERCONFIDENCE = 0.05  # By which the mean stated probability may exceed the whole interval.
# By which the accuracy may exceed the balanced accuracy, and still speak for all classes.
_MOST_GAP_TO_BALANCED = 0.1
_MOST_NAMED_FEATURES = 40  # A few lines. The names of a spectrum would fill pages.


def write_report(analysis: Analysis, command: str, path: Path) -> None:
    """`command` is the one that was run, as the user would type it again."""
    schema = analysis.data.schema
    is_named = schema is not None and schema.target and not schema.target.isdecimal()
    title = "Discriminant analysis" + (f" of {schema.target}" if schema and is_named else "")
    body = join(
        element("h1", title),
        paragraph(analysis.headline, class_="subtitle"),
        _verdict_section(analysis),
        classes_section(analysis.held_out),
        curves_section(analysis.held_out),
        embedding_section(analysis),
        weights_section(analysis),
        mistakes_section(analysis.held_out),
        _reading_section(analysis),
        _method_section(analysis, command),
        classical_section(analysis),
    )
    style = files("srda_kz._cli.report").joinpath("style.css").read_text("utf-8")
    with replacing_text(path) as file:
        file.write(
            _DOCUMENT.format(title=element("title", analysis.headline), style=style, body=body)
        )


def _verdict_section(analysis: Analysis) -> Html:
    scores = _scores_to_trust(analysis)
    if scores is analysis.held_out:
        verdict = join("On rows that it had not seen, the model ", _performance(scores))
    else:
        verdict = join(
            "The rows seem to be replicates. With whole groups of them held out, the model ",
            _performance(scores),
            " With replicates on both sides of the split it scores "
            f"{analysis.held_out.accuracy:.1%}, and the tables and pictures below share that flaw.",
        )
    recalls = scores.recalls
    balance = (
        f" The balanced accuracy, which counts every class alike, is {recalls.mean():.1%}, where "
        f"guessing gives {1 / len(recalls):.1%}."
    )
    if doubts := [*analysis.doubts, *_doubts_from_scores(scores)]:
        title = element("h3", "Reasons to doubt this")
        caution = element("div", title, bullets(doubts), class_="doubts")
    else:
        checks = ["replicates"] if analysis.data.groups is None else []
        checks += ["columns that give the class away"] if analysis.data.schema else []
        checks += ["small or neglected classes"]
        caution = paragraph(
            f"The checks for {', '.join(checks)} and overconfidence found no reason to doubt this."
        )
    scope = "The estimate holds for new rows that are collected and measured as these were."
    return section(
        "How well it predicts",
        paragraph(verdict, class_="verdict"),
        paragraph(_how_measured(scores), balance),
        caution,
        paragraph(scope, class_="aside"),
        id="verdict",
    )


def _reading_section(analysis: Analysis) -> Html:
    features = paragraph(f"Features: {listing(analysis.features, _MOST_NAMED_FEATURES)}.")
    notes = [note for note in analysis.notes if note not in analysis.doubts]
    account = bullets(notes) if notes else paragraph("Nothing was guessed or left out.")
    return section("What was read", features, account, id="reading")


def _method_section(analysis: Analysis, command: str) -> Html:
    model, data, held_out = analysis.model, analysis.data, analysis.held_out
    estimator, features = model.estimator, counted(len(analysis.features), "feature")
    if len(model.feature_names) != len(analysis.features):
        features += f", encoded as {len(model.feature_names)} numbers,"
    sentences = [
        f"The {len(data.y)} rows of {analysis.source} were classified into {len(model.classes)} "
        f"classes from {features} by spectral regression discriminant "
        "analysis (Cai, He and Han, 2008), which finds the directions of a regularised linear "
        "discriminant analysis by penalised least squares."
    ]
    if isinstance(estimator, KernelSRDA):
        sentences += _kernel_sentences(estimator)
    if isinstance(estimator, LassoSRDA):
        sentences.append(f"A group lasso selected {estimator.support_.sum()} of the features.")
    if estimator.alpha == "auto":
        sentences.append("The ridge penalty was chosen automatically from the training rows.")
    else:
        sentences.append(f"The ridge penalty was {estimator.alpha:g}.")
    if model.fill is not None and np.isnan(data.X).any():
        sentences.append("Missing values were replaced by the medians of the training rows.")
    if model.scale is not None:
        sentences.append("The features were scaled to unit variance.")
    sentences.append(_how_measured(held_out))
    if (scores := _scores_to_trust(analysis)) is not held_out:
        sentences.append(
            "Since the rows seem to be replicates, the figures at the top come from a second "
            "cross-validation, which held out whole groups."
        )
    allowance = "" if scores.groups is None else ", with the rows discounted for their grouping"
    sentences += [
        f"The interval is Wilson's score interval{allowance}; it allows for the sampling of the "
        "held-out rows, and not for that of the training rows.",
        f"The software was srda-kz {__version__} with scikit-learn {sklearn.__version__}, and the "
        "command was:",
    ]
    parts = paragraph(" ".join(sentences)), element("pre", command)
    return section("Method", *parts, id="method")


def _scores_to_trust(analysis: Analysis) -> Assessment:
    """Those of whole groups if the rows seem to be replicates, unless the user gave test rows."""
    grouped = analysis.replicates.grouped if analysis.replicates else None
    return grouped if grouped is not None and analysis.held_out.n_folds else analysis.held_out


def _kernel_sentences(estimator: KernelSRDA) -> list[str]:
    kernel = f"It was applied in the feature space of the {estimator.kernel} kernel"
    if estimator.kernel not in ("linear", "cosine"):
        kernel += f", with gamma = {estimator.gamma_:.3g}"
        kernel += ", which was tuned on the training rows" if estimator.gamma == "tune" else ""
    n_kept = estimator.basis_.shape[0]
    if estimator.margin is not None:
        return [f"{kernel}.", f"With a margin of {estimator.margin:g}, it kept {n_kept} rows."]
    if estimator.n_landmarks is not None:
        return [f"{kernel}.", f"It was built on {n_kept} random rows as landmarks."]
    return [f"{kernel}."]


def _performance(scores: Assessment) -> Html:
    low, high = scores.interval
    return join(
        "is right ",
        element("strong", f"{scores.accuracy:.1%}"),
        f" of the time ({CONFIDENCE_LEVEL:.0%} interval {low:.1%} to {high:.1%}). The baseline, "
        f"always naming the commonest class, is right {scores.baseline:.1%} of the time.",
    )


def _how_measured(held_out: Assessment) -> str:
    if not held_out.n_folds:
        return (
            f"Performance was measured on {len(held_out.truth)} test rows from a separate file, "
            "which played no part in preparing, tuning or fitting the model."
        )
    unseen = "that row"
    if held_out.groups is not None:
        unseen = f"any row of its group, of which there are {len(np.unique(held_out.groups))}"
    return (
        f"Performance was measured by stratified {held_out.method}: each row was predicted once, "
        f"by a model that was prepared, tuned and fitted without {unseen}."
    )


def _doubts_from_scores(held_out: Assessment) -> list[str]:
    names, (low, high) = np.array(held_out.classes, object), held_out.interval
    sizes = np.bincount(held_out.truth, minlength=len(names))
    doubts = []
    if low <= held_out.baseline:
        doubts.append(
            "The interval does not lie above the baseline, so the accuracy does not show that the "
            "model beats it."
        )
    if (is_missed := 2 * held_out.confusion.diagonal() < sizes).any():
        doubts.append(f"It misses most rows of these classes: {quoted(names[is_missed])}.")
    elif held_out.accuracy - held_out.recalls.mean() > _MOST_GAP_TO_BALANCED:
        worst = held_out.recalls.argmin()
        doubts.append(
            "The accuracy mostly reflects the larger classes. Of the rows of "
            f"{names[sizes > 0][worst]!r}, the model finds {held_out.recalls[worst]:.0%}."
        )
    if (is_small := sizes < _LEAST_CLASS_ROWS).any():
        doubts.append(
            f"These classes have fewer than {_LEAST_CLASS_ROWS} held-out rows, so their own "
            f"figures are rough: {quoted(names[is_small])}."
        )
    confidence = held_out.probabilities.max(axis=1).mean()
    if confidence > high + _MOST_OVERCONFIDENCE:
        doubts.append(
            f"Its probabilities are too sure: on average it states {confidence:.0%}, and it is "
            f"right {held_out.accuracy:.0%} of the time."
        )
    return doubts
