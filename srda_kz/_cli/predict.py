"""`srda-kz predict`."""

import argparse

import numpy as np

from srda_kz._cli.applying import add_arguments, apply
from srda_kz._common import Data
from srda_kz._tabular.model import FileModel

__all__ = ["add_arguments", "run"]

ABOUT = "classify the rows of a file: the predicted class, then each class's probability"
EXAMPLES = """\
srda-kz predict plants.model new.csv
srda-kz predict plants.model new.xlsx --sheet June --keep site,date --output predicted.csv"""


def run(args: argparse.Namespace) -> None:
    apply(args, lambda model: ["predicted", *model.classes], _classify)


def _classify(model: FileModel, X: Data) -> list[list[str | float]]:
    probabilities = model.estimator.predict_proba(X)
    best = np.array(model.classes, object)[probabilities.argmax(axis=1)]
    return [[name, *row] for name, row in zip(best, probabilities.tolist(), strict=True)]
