"""The figures in section 5 of Li and Wu's paper: means of ten runs in MATLAB, on 20 cores."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

METHODS = ("rek", "prek", "grak", "rgrak", "agrak", "srak")
ROWS, COLUMNS = 5000, (1000, 1500, 2000, 2500, 3000)
RUNS = 10
MAX_STEPS = 1_000_000


class Figures(NamedTuple):
    """None where the paper gives no figure, or gave up after `MAX_STEPS` or 24 hours."""

    steps: float | None = None
    seconds: float | None = None
    rse: float | None = None


def _table(
    cases: Sequence[Hashable], **quantities: dict[str, list[float | None]]
) -> dict[Hashable, dict[str, Figures]]:
    return {
        case: {
            method: Figures(**{name: rows[method][c] for name, rows in quantities.items()})
            for method in METHODS
        }
        for c, case in enumerate(cases)
    }


OWN_RULES = _table(
    COLUMNS,
    steps={
        "rek": [19916, 37204.9, 64410.7, 109528.8, 185659.2],
        "prek": [13191.5, 24724.2, 47252.7, 87730.9, 169481.5],
        "grak": [3003.5, 5645.6, 10181.9, 16879.9, 29117.3],
        "rgrak": [2977.3, 5601.4, 10206, 16702.6, 28927.7],
        "agrak": [9600, 19200, 36880, 65480, 127200],
        "srak": [10240, 19920, 37960, 68080, 131360],
    },
    seconds={
        "rek": [161.9, 375.7, 646.4, 1362.3, 2618.0],
        "prek": [3.5, 7.3, 14.9, 31.4, 64.3],
        "grak": [17.1, 49.9, 84.7, 139.9, 282.1],
        "rgrak": [15.7, 47.6, 84.1, 139.6, 283.5],
        "agrak": [61.1, 117.9, 253.6, 581.5, 1356.9],
        "srak": [14.0, 38.9, 107.5, 250.7, 748.6],
    },
    rse={
        "rek": [4.38e-3, 6.53e-3, 9.44e-3, 1.34e-2, 1.98e-2],
        "prek": [1.00e-2, 1.00e-2, 1.00e-2, 1.00e-2, 1.00e-2],
        "grak": [4.79e-1, 4.50e-1, 4.16e-1, 3.94e-1, 3.61e-1],
        "rgrak": [4.90e-1, 4.73e-1, 4.55e-1, 4.44e-1, 4.10e-1],
        "agrak": [7.52e-4, 1.17e-3, 1.73e-3, 2.22e-3, 3.19e-3],
        "srak": [6.61e-4, 1.06e-3, 1.63e-3, 2.09e-3, 2.99e-3],
    },
)

LISE = _table(
    COLUMNS,
    steps={
        "rek": [27680, 54360, 98480, 173520, 306360],
        "prek": [17600, 33360, 60520, 106200, 186120],
        "grak": [11200, 23040, 43760, 81960, 146280],
        "rgrak": [11040, 22640, 42520, 78640, 140800],
        "agrak": [9600, 19200, 36040, 66440, 116600],
        "srak": [10120, 20320, 37720, 68920, 120760],
    },
    seconds={
        "rek": [9.5, 21.3, 41.4, 73.3, 139.1],
        "prek": [4.7, 9.9, 19.4, 36.7, 66.5],
        "grak": [73.9, 230.9, 455.4, 1013.4, 1889.4],
        "rgrak": [73.5, 184.1, 501.6, 1123.3, 1961.4],
        "agrak": [57.1, 96.1, 289.2, 592.9, 1119.5],
        "srak": [14.0, 40.6, 110.2, 223.3, 713.5],
    },
    rse={
        "rek": [4.43e-4, 7.04e-4, 9.94e-4, 1.46e-3, 2.28e-3],
        "prek": [2.17e-3, 2.87e-3, 3.49e-3, 4.52e-3, 5.84e-3],
        "grak": [1.01e-3, 1.63e-3, 2.22e-3, 3.04e-3, 4.13e-3],
        "rgrak": [1.02e-3, 1.76e-3, 2.59e-3, 3.61e-3, 5.58e-3],
        "agrak": [7.77e-4, 1.19e-3, 1.66e-3, 2.23e-3, 2.99e-3],
        "srak": [6.99e-4, 1.10e-3, 1.54e-3, 2.09e-3, 2.88e-3],
    },
)

SUITESPARSE = _table(
    ["abtaha1", "abtaha2", "sls", "California", "stat96v5", "GL7d25"],
    steps={
        "rek": [49640, 64760, None, 476680, 69440, 103840],
        "prek": [36640, 41800, None, None, 100880, None],
        "grak": [38880, 56200, None, 300320, 18680, 73880],
        "rgrak": [33680, 47440, None, 398080, 18720, 93240],
        "agrak": [25680, 32560, None, 223280, 11800, 54440],
        "srak": [33880, 45920, 406640, 251760, 12680, 59040],
    },
    seconds={
        "rek": [21.8, 51.6, None, 396.7, 273.4, 152.8],
        "prek": [14.1, 29.7, None, None, 175.6, None],
        "grak": [35.1, 99.4, None, 418.2, 119.6, 190.9],
        "rgrak": [29.5, 85.5, None, 531.9, 118.2, 202.9],
        "agrak": [11.9, 29.2, None, 165.7, 33.4, 70.1],
        "srak": [15.6, 45.1, 59120.4, 161.2, 31.8, 68.5],
    },
)

FIRST_RESPONSE = _table(
    ["mnist", "isolet", "usps", "cifar10", "youtube_faces"],
    steps={
        "rek": [166800, 246440, 367000, None, None],
        "prek": [None, 374680, 162600, None, None],
        "grak": [19200, 124840, 188480, 465080, None],
        "rgrak": [17760, 88600, 98440, 130800, None],
        "agrak": [17200, 82200, 72320, 130760, None],
        "srak": [88000, 236240, 338280, 975600, 905200],
    },
    seconds={
        "rek": [237.6, 83.3, 111.9, None, None],
        "prek": [None, 101.6, 40.6, None, None],
        "grak": [419.9, 312.5, 153.1, 30428.1, None],
        "rgrak": [350.2, 217.9, 79.9, 14115.9, None],
        "agrak": [1451.5, 187.2, 46.2, 26437.2, None],
        "srak": [183.4, 72.7, 94.6, 4393.7, 44789.7],
    },
)
