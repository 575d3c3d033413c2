"""The estimators: from labels to least-squares problems, and from their solutions to LDA.

Start with `classifier.py`; `base.py` has what they share. The mathematics is in `_lda`, and
the choices are made in `_tuning`. Saved models name these modules, so their classes must stay.
"""

from srda_kz._discriminant.classifier import SRDAKaczmarz
from srda_kz._discriminant.cross_validated import SRDAKaczmarzCV
from srda_kz._discriminant.incremental import IncrementalSRDA
from srda_kz._discriminant.kernel import KernelSRDA
from srda_kz._discriminant.lasso import LassoSRDA

__all__ = ["IncrementalSRDA", "KernelSRDA", "LassoSRDA", "SRDAKaczmarz", "SRDAKaczmarzCV"]
