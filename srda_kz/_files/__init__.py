"""Readers of users' files. Each says what it left out or guessed, and refuses what is ambiguous.

`formats/` parses a file into a table or named arrays, and `tables/` turns a table into features and
labels. Start at `read.py`, which joins the two for labelled data; `new_rows.py` does so for the
rows that a saved model is to predict. `formats/__init__.py` says how to add a format.
"""

from srda_kz._files.labelled import LabelledData, Replicates
from srda_kz._files.new_rows import NewRows, read_new_rows
from srda_kz._files.options import ReadOptions, refuse_options
from srda_kz._files.read import TestRows, read_file, read_test_file
from srda_kz._files.schema import Column, Schema

__all__ = [
    "Column",
    "LabelledData",
    "NewRows",
    "ReadOptions",
    "Replicates",
    "Schema",
    "TestRows",
    "read_file",
    "read_new_rows",
    "read_test_file",
    "refuse_options",
]
