"""Running the command inside the test's process, in a folder that holds iris.csv."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from srda_kz import _cli

X, y = load_iris(return_X_y=True)
NAMES = np.array(["ash", "elm", "oak"])
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(kind=NAMES[y], plot=np.arange(150) % 10)
FRAME.insert(0, "Id", [f"{n:04}" for n in range(150)])


class Command:
    """A call checks the exit status, and gives the error, the JSON, the table or else the text."""

    def __init__(self, capsys):
        self._capsys = capsys
        self.errors = ""  # What the last call wrote to standard error.

    def __call__(self, command, status=0):
        try:
            found = _cli.main(shlex.split(command.replace("\\", "/")))
        except SystemExit as exit:
            found = exit.code
        output, self.errors = self._capsys.readouterr()
        assert found == status, self.errors
        if status:
            return self.errors
        if "--json" in command:
            return json.loads(output)
        is_table = output and not command.startswith("fit")
        return pd.read_csv(io.StringIO(output), dtype={"Id": str}) if is_table else output


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    FRAME.drop(columns="plot").to_csv("iris.csv", index=False)
    return Command(capsys)
