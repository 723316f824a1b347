# TEMPORARY
from .linear_system import POINTS_PER_BATCH as BATCH  # noqa: F401
from .linear_system import is_worth_batching as pays_to_batch  # noqa: F401
from .linear_system import residual_norms as residual_norms
