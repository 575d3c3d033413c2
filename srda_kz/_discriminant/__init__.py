"""The estimators: from labels to least-squares problems, and from their solutions to LDA."""

from srda_kz._discriminant.classifier import SRDAKaczmarz
from srda_kz._discriminant.cross_validated import SRDAKaczmarzCV
from srda_kz._discriminant.incremental import IncrementalSRDA
from srda_kz._discriminant.kernel import KernelSRDA

__all__ = ["IncrementalSRDA", "KernelSRDA", "SRDAKaczmarz", "SRDAKaczmarzCV"]
