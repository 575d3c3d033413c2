"""`srda-kz predict` and `srda-kz transform`: rows in, a piece at a time, and rows of CSV out."""

import argparse
import csv
import sys
from array import array
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

import numpy as np

from srda_kz._cli.arguments import Command, add_id, add_reading, collect
from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.file_model import FileModel, RangeCheck, load
from srda_kz._cli.messages import counted, listing
from srda_kz._cli.reading import read_new_rows
from srda_kz._cli.writing import check_output, replacing_text, standard_output
from srda_kz._common import Array, Data
from srda_kz._matrices import chunks
from srda_kz._presentation import as_text

_CELLS_AT_ONCE = 2**18  # Of input or output. As Python objects they take some ten megabytes.
_ATYPICAL = 0.001  # Below this typicality for every class, a row is noted.


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="from srda-kz fit --model")
    parser.add_argument("file", type=Path, metavar="FILE", help="rows with the model's columns")
    parser.add_argument("--output", type=Path, metavar="OUT.csv", help="default: standard output")
    add_id(parser.add_argument)
    parser.add_argument(
        "--keep", action="append", default=[], metavar="A,B", help="columns to copy to the output"
    )
    add_reading(parser.add_argument_group("reading FILE").add_argument)


def _add_predict_arguments(parser: argparse.ArgumentParser) -> None:
    _add_arguments(parser)
    parser.add_argument(
        "--typicality",
        action="store_true",
        help="add a last column: the chance that a member of the predicted class lies as far away",
    )


def _apply(args: argparse.Namespace, classifies: bool) -> None:
    check_output(args.output, "--output", [args.model, args.file])
    model, n_gaps, n_rows, atypical = load(args.model), 0, 0, array("q")
    shows_typicality = classifies and args.typicality
    if shows_typicality and isinstance(model.typicality, str):
        raise ValueError(f"{args.model} has no typicality: {model.typicality}")
    options, notes = replace(collect(ReadOptions, args), schema=model.schema), list[str]()
    pieces = read_new_rows(args.file, options, len(model.feature_names), model.first_index, notes)
    first = next(pieces)  # A missing column shows before anything is written.
    output = replacing_text(args.output) if args.output else standard_output()
    ranges = RangeCheck(model.ranges, model.feature_names)
    with output as file:
        writer = csv.writer(file, lineterminator="\n")
        names = _header(model, first.carried_names, classifies, shows_typicality)
        writer.writerow(map(as_text, names))
        widest = max(len(names), 0 if model.ranges is None else len(model.feature_names))
        for piece in chain([first], pieces):
            for some in chunks(piece.X.shape[0], _CELLS_AT_ONCE // widest):
                X = piece.X[some]
                ranges.add(X)
                if model.fill is not None and isinstance(X, np.ndarray):
                    n_gaps += int(np.isnan(X).sum())
                carried = [cells[some] for cells in piece.carried_cells]
                X, p_values = model.prepare(X), None
                if classifies and not isinstance(model.typicality, str):
                    p_values = model.typicality.p_values(X)
                    atypical.extend(n_rows + 1 + np.flatnonzero(p_values.max(axis=1) < _ATYPICAL))
                n_rows += X.shape[0]
                if classifies:
                    results = _classify(model, X, p_values if shows_typicality else None)
                else:
                    results = model.estimator.transform(X).tolist()
                # Of the results, only the first can be text.
                for (result, *numbers), *cells in zip(results, *carried, strict=True):
                    texts = [*(cell.strip() for cell in cells), result]
                    writer.writerow([*map(as_text, texts), *numbers])
    if n_gaps:
        notes.append(f"Imputed {counted(n_gaps, 'gap')} with the training medians.")
    if atypical:
        notes.append(
            f"{len(atypical)} of {counted(n_rows, 'row')} may belong to none of the classes, with "
            f"a typicality below {_ATYPICAL} for each: row {listing(atypical)}."
        )
    if classifies and isinstance(model.typicality, str):
        notes.append(f"The model has no typicality to check the rows by: {model.typicality}.")
    notes[:0] = ranges.notes
    for note in notes:
        print(f"srda-kz: note: {note}", file=sys.stderr)


def _classify(model: FileModel, X: Data, p_values: Array | None) -> list[list[str | float]]:
    numbers = model.estimator.predict_proba(X)
    best = numbers.argmax(axis=1)
    if p_values is not None:
        numbers = np.column_stack([numbers, p_values[np.arange(len(best)), best]])
    return [[model.classes[code], *row] for code, row in zip(best, numbers.tolist(), strict=True)]


def _header(model: FileModel, carried: list[str], classifies: bool, has_last: bool) -> list[str]:
    """Our own columns keep their names. A name of the user's that is taken gets a number."""
    directions = range(1, len(model.estimator.explained_variance_ratio_) + 1)
    first = ["predicted"] if classifies else [f"direction_{number}" for number in directions]
    last, given = ["typicality"] * has_last, carried + model.classes * classifies
    taken, names = {*first, *last}, []
    for name in given:
        numbered = (f"{name}_{number}" for number in count(2) if f"{name}_{number}" not in given)
        names.append(next(each for each in chain([name], numbered) if each not in taken))
        taken.add(names[-1])
    return [*names[: len(carried)], *first, *names[len(carried) :], *last]


PREDICT = Command(
    "predict",
    "classify the rows of a file: the predicted class, then each class's probability",
    "srda-kz predict plants.model new.csv\n"
    "srda-kz predict plants.model new.xlsx --sheet June --keep site,date --output predicted.csv",
    _add_predict_arguments,
    lambda args: _apply(args, classifies=True),
)
TRANSFORM = Command(
    "transform",
    "place the rows of a file on a model's discriminant directions",
    "srda-kz transform plants.model new.csv --output coordinates.csv",
    _add_arguments,
    lambda args: _apply(args, classifies=False),
)
