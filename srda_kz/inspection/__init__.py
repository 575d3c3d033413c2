"""What a fitted model says: its classical tables, how well it really predicts, and how it meets
rows and classes that it never saw."""

from srda_kz._tuning.verification import VerificationResult, verification
from srda_kz.inspection._describe import Description, describe
from srda_kz.inspection._leave_one_out import leave_one_out
from srda_kz.inspection._permutation import PermutationResult, permutation_test
from srda_kz.inspection._typicality import typicality

__all__ = [
    "Description",
    "PermutationResult",
    "VerificationResult",
    "describe",
    "leave_one_out",
    "permutation_test",
    "typicality",
    "verification",
]
