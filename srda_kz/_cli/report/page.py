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
from srda_kz._cli.report.weights import linear_sections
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
    weights, classical = linear_sections(analysis)
    body = join(
        element("h1", title),
        paragraph(analysis.headline, class_="subtitle"),
        _verdict_section(analysis),
        classes_section(analysis.trusted),
        curves_section(analysis.trusted),
        embedding_section(analysis),
        weights,
        mistakes_section(analysis.trusted),
        _reading_section(analysis),
        _method_section(analysis, command),
        classical,
    )
    style = files("srda_kz._cli.report").joinpath("style.css").read_text("utf-8")
    with replacing_text(path) as file:
        file.write(
            _DOCUMENT.format(title=element("title", analysis.headline), style=style, body=body)
        )


def _verdict_section(analysis: Analysis) -> Html:
    scores = analysis.trusted
    if scores is analysis.held_out:
        verdict = join("On rows that it had not seen, the model ", _performance(scores))
    else:
        verdict = join(
            "The rows seem to be replicates. With whole groups of them held out, the model ",
            _performance(scores),
            " All tables and pictures of held-out rows come from that cross-validation.",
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
        was_sought = analysis.settings.seeks_replicates and analysis.data.groups is None
        checks = ["replicates"] if was_sought else []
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
    model, data, scores = analysis.model, analysis.data, analysis.trusted
    estimator, features = model.estimator, counted(len(analysis.features), "feature")
    if len(model.feature_names) != len(analysis.features):
        features += f", encoded as {len(model.feature_names)} numbers,"
    kind = "a regularised" if np.any(estimator.alpha_) else "a plain"
    sentences = [
        f"The {len(data.y)} rows of {analysis.source} were classified into {len(model.classes)} "
        f"classes from {features} by spectral regression discriminant analysis (Cai, He and Han, "
        f"2008), which computes {kind} linear discriminant analysis by least squares."
    ]
    if isinstance(estimator, KernelSRDA):
        sentences += _kernel_sentences(estimator)
    if isinstance(estimator, LassoSRDA):
        sentences.append(f"A group lasso selected {estimator.support_.sum()} of the features.")
    if model.fill is not None and np.isnan(data.X.sum()):
        sentences.append("Missing values were replaced by the medians of the training rows.")
    sentences += [*_rule_sentences(analysis), _how_measured(scores)]
    if scores is not analysis.held_out:
        sentences.append("The groups are suspected replicates, which the final model disregards.")
    grouping = ", with the rows discounted for their grouping (Korn and Graubard, 1998)"
    sentences += [
        f"The interval is Wilson's score interval{grouping * (scores.groups is not None)}; it "
        "allows for the sampling of the held-out rows, and not for that of the training rows.",
        f"The software was srda-kz {__version__} with scikit-learn {sklearn.__version__}, and the "
        "command was:",
    ]
    parts = paragraph(" ".join(sentences)), element("pre", command)
    return section("Method", *parts, id="method")


def _rule_sentences(analysis: Analysis) -> list[str]:
    """The scaling, the penalty, the priors and the calibration."""
    model, estimator, asked = analysis.model, analysis.model.estimator, analysis.settings.priors
    alpha, is_scaled = estimator.alpha_, model.scale is not None
    if np.ndim(alpha):  # "auto" has standardised the columns: it is one number times each variance.
        alpha, is_scaled = np.max(alpha) / analysis.spreads.max() ** 2, True
    penalty = f"The ridge penalty was alpha = {alpha:g}"
    if estimator.alpha == "auto":
        penalty = f"The ridge penalty, alpha = {alpha:.3g}, was chosen on held-out training rows"
    priors = listing(map("{:.3g} for {}".format, estimator.priors_, model.classes))
    if asked is None:
        priors = f"the classes' shares of the training rows: {priors}"
    elif len(set(asked.values())) == 1:
        priors = "equal"
    rule = "are those of Gaussian classes with one covariance, and were not calibrated"
    if isinstance(estimator, KernelSRDA) or estimator.alpha == "auto":
        rule = "were calibrated by a logistic regression on held-out training rows"
    return [
        f"The features were {'standardised' if is_scaled else 'not standardised'}.",
        f"{penalty}. The priors were {priors}. The posterior probabilities {rule}.",
    ]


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
    if not held_out.is_cross_validated:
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
