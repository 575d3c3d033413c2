"""The report: one HTML file that needs no network, runs no script and prints well.

`page` puts it together from `prose` (the verdict and the method), `scores` (the tables of held-out
rows), `features` (the weights) and `figures`. `markup` builds the elements, and is the one place
that escapes users' text. Figures are inline SVG, so the browser sets their text in its own fonts.
"""

from srda_kz._tabular.report.page import write_report

__all__ = ["write_report"]
