"""The estimators: from labels to least-squares problems, and from their solutions to LDA."""

from srda_kz._discriminant.classifier import SRDAKaczmarz

__all__ = ["SRDAKaczmarz"]
