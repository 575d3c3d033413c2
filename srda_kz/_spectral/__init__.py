"""The mathematics of the estimators: from labels to least squares, and from there to LDA."""
