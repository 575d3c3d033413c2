"""Exact products of bytes, by the instructions that multiply and add several pairs at once.

Operands are *packed*: entry ``[p, q, j]`` is a word of bytes 4q to 4q + 3 of vector 64p + j. VNNI
takes one side as unsigned and the other as signed, so that one is stored less 128. AVX2 takes
pairs of int16, so there both sides are widened before use.
"""

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.jit import compiled
from srda_kz._matrices.simd import Lanes, add_word_products, aligned_zeros, has_feature, load, store

PANEL = 64  # Vectors: four registers of sixteen words.
MOST_TERMS = 2**16  # That a sum of such products can take in 32 bits.
_NARROW_PANEL = 16  # AVX2 has half the registers, of half the size.
_LESS_128 = np.uint32(0x80808080).view(np.int32)  # As an exclusive or, on each byte of a word.


def new_panels(n_vectors: int, n_bytes: int, width: int = PANEL) -> Array:
    n_panels, n_words = -(-n_vectors // width), -(-n_bytes // 4)
    panels = aligned_zeros(n_panels * n_words, width, np.dtype(np.int32))
    return panels.reshape(n_panels, n_words, width)


def pack_rows(levels: Array) -> Array:
    """The rows of a matrix of bytes, packed."""
    panels = new_panels(*levels.shape)
    padded = np.zeros((len(panels) * PANEL, 4 * panels.shape[1]), np.uint8)
    padded[: len(levels), : levels.shape[1]] = levels
    panels[:] = padded.view(np.int32).reshape(len(panels), PANEL, -1).swapaxes(1, 2)
    return panels


def signed(panels: Array, out: Array | None = None) -> Array:
    """The left side of `add_products`. `out` may be an earlier result, to overwrite."""
    if has_feature("avx512vnni"):
        return np.bitwise_xor(panels, _LESS_128, out=out)
    return _widened(panels, 128, out)


def unsigned(panels: Array, out: Array | None = None) -> Array:
    """The right side, likewise."""
    return panels if has_feature("avx512vnni") else _widened(panels, 0, out)


def add_products(left: Array, right: Array, out: Array, upper: bool = False) -> None:
    """``out += left rightᵀ``. If `upper`, that triangle is enough.

    `out` has a multiple of four rows, and as many columns as the panels of `right`.
    """
    lanes: Lanes = (0,) * right.shape[2]
    _add_products(left, right, out, upper, lanes)


def _widened(panels: Array, less: int, out: Array | None) -> Array:
    if out is None:
        out = new_panels(len(panels) * PANEL, 8 * panels.shape[1], _NARROW_PANEL)
    _widen(panels.view(np.uint16), np.int16(less), out.view(np.int16))
    return out


@compiled
def _widen(pairs: Array, less: int, out: Array) -> None:
    """Split each word into two words of int16: its even bytes, and its odd ones."""
    for p in range(len(out)):
        panel, start = divmod(p * 2 * _NARROW_PANEL, 2 * PANEL)
        for q in range(pairs.shape[1]):
            both, even, odd = pairs[panel, q, start:], out[p, 2 * q], out[p, 2 * q + 1]
            for j in range(len(even)):
                even[j], odd[j] = (both[j] & 255) - less, (both[j] >> 8) - less


@compiled
def _add_products(left: Array, right: Array, out: Array, upper: bool, lanes: Lanes) -> None:
    width = len(lanes)
    for p in range(-(-len(out) // width) if upper else len(right)):
        panel, j = right[p], p * width
        for i in range(0, min(j + width, len(out)) if upper else len(out), 4):
            words, r = left[i // width], i % width
            a, b = load(out, (i, j), lanes), load(out, (i + 1, j), lanes)
            c, d = load(out, (i + 2, j), lanes), load(out, (i + 3, j), lanes)
            for q in range(len(panel)):
                vectors = load(panel, q, lanes)
                a = add_word_products(a, vectors, words[q, r])
                b = add_word_products(b, vectors, words[q, r + 1])
                c = add_word_products(c, vectors, words[q, r + 2])
                d = add_word_products(d, vectors, words[q, r + 3])
            store(out, (i, j), a)
            store(out, (i + 1, j), b)
            store(out, (i + 2, j), c)
            store(out, (i + 3, j), d)


@compiled
def pack_columns(
    X: Array, low: Array, per_step: Array, panels: Array, row: Array, sums: Array, errors: Array
) -> None:
    """Round the columns of X to levels and pack them. Add up the levels and their squared errors.

    `row` is work space. Rows that X lacks get the level 128, which is zero on the signed side.
    """
    zero, top = low.dtype.type(0), low.dtype.type(255)
    for q in range(panels.shape[1]):
        row[:] = 0
        for byte in range(4):
            shift = np.uint32(8 * byte)
            if 4 * q + byte >= len(X):
                for j in range(len(low)):
                    row[j] |= np.uint32(128) << shift
                continue
            values = X[4 * q + byte]
            for j in range(len(low)):
                exact = (low.dtype.type(values[j]) - low[j]) * per_step[j]
                level = min(max(np.rint(exact), zero), top)
                errors[j] += (exact - level) * (exact - level)
                sums[j] += level
                row[j] |= np.uint32(np.uint32(np.int32(level)) << shift)
        for p in range(len(panels)):
            words, panel = row[p * PANEL : (p + 1) * PANEL], panels[p, q]
            for j in range(PANEL):
                panel[j] = words[j]
