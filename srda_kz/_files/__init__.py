"""Readers of users' files. Each says what it left out, and refuses what is ambiguous."""

from srda_kz._files.labelled import LabelledData, ReadOptions
from srda_kz._files.read import read_file, refuse_options

__all__ = ["LabelledData", "ReadOptions", "read_file", "refuse_options"]
