"""The vectors that lines are multiplied with and added to."""

from typing import NamedTuple

from srda_kz._typing import Array


class Vectors(NamedTuple):
    """Several vectors, laid out to suit some lines. Those lines `pack` and `unpack` them.

    A vector may be longer than the lines, which then meet only its leading entries.

    Attributes
    ----------
    stored : array of shape (n_vectors, length)
        The entries, but for a multiple of the vector that centres sparse lines.
    centring : array of shape (n_vectors, 2)
        What sparse lines need to know of that multiple; see `sparse`. Dense lines ignore it.
    """

    stored: Array
    centring: Array
