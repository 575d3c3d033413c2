"""What a fitted linear model says: its classical tables, and how well it really predicts."""

from srda_kz.inspection._describe import Description, describe
from srda_kz.inspection._leave_one_out import leave_one_out
from srda_kz.inspection._permutation import PermutationResult, permutation_test

__all__ = ["Description", "PermutationResult", "describe", "leave_one_out", "permutation_test"]
