"""Running the command inside the test's process, in a folder that holds iris.csv."""

import io
import json
import runpy
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.datasets import load_iris

X, y = load_iris(return_X_y=True)
NAMES = np.array(["ash", "elm", "oak"])
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(kind=NAMES[y], plot=np.arange(150) % 10)
FRAME.insert(0, "Id", [f"{n:04}" for n in range(150)])


def run(command):
    """Run ``python -m srda_kz``, and give its exit status, its output and its errors."""
    arguments = shlex.split(command.replace("\\", "/")) if isinstance(command, str) else command
    with (
        mock.patch.object(sys, "argv", ["srda-kz", *arguments]),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as errors,
        pytest.raises(SystemExit) as exit,
    ):
        runpy.run_module("srda_kz", run_name="__main__")
    return exit.value.code, output.getvalue(), errors.getvalue()


def wilson_interval(accuracy, n_rows):
    n_right = round(accuracy * n_rows)
    assert n_right == pytest.approx(accuracy * n_rows)
    return tuple(binomtest(n_right, n_rows).proportion_ci(method="wilson"))


class Command:
    """A call checks the exit status, and gives the error, the JSON, the table or else the text."""

    errors = ""  # What the last call wrote to standard error.

    def __call__(self, command, status=0):
        found, output, self.errors = run(command)
        assert found == status, self.errors
        if status:
            return self.errors
        if "--json" in command:
            return json.loads(output)
        is_table = output and command.startswith(("predict", "transform"))
        return pd.read_csv(io.StringIO(output), dtype={"Id": str}) if is_table else output


@pytest.fixture
def cli(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    FRAME.drop(columns="plot").to_csv("iris.csv", index=False)
    return Command()
