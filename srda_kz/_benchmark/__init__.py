"""The benchmark: where data comes from, how it is split, who is fitted, and what is reported."""
