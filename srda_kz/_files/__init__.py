"""Readers of users' files. Each says what it left out or guessed, and refuses what is ambiguous."""

from srda_kz._files.labelled import Column, LabelledData, ReadOptions, Schema
from srda_kz._files.read import NewRows, read_file, read_new_rows, read_test_file, refuse_options

__all__ = [
    "Column",
    "LabelledData",
    "NewRows",
    "ReadOptions",
    "Schema",
    "read_file",
    "read_new_rows",
    "read_test_file",
    "refuse_options",
]
