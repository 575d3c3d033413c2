"""`srda-kz transform`."""

import argparse

from srda_kz._cli.applying import add_arguments, apply
from srda_kz._tabular.model import FileModel

__all__ = ["add_arguments", "run"]

ABOUT = "place the rows of a file on a model's discriminant directions"
EXAMPLES = "srda-kz transform plants.model new.csv --output coordinates.csv"


def run(args: argparse.Namespace) -> None:
    apply(args, _header, lambda model, X: model.estimator.transform(X).tolist())


def _header(model: FileModel) -> list[str]:
    return [f"direction_{i + 1}" for i in range(len(model.estimator.explained_variance_ratio_))]
