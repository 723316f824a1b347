# TEMPORARY
from .cell import Cell as Cell
from .cell import Trial as Trial
from .json_values import canonical_json as canonical_json
from .json_values import default_as_json as as_a_job_spells  # noqa: F401
from .json_values import in_order_json as in_order_json
from .json_values import is_default as is_default
from .json_values import strings_in as texts  # noqa: F401
from .part import DEFAULT_MAX_ITER as DEFAULT_MAX_ITER
from .part import FILES_ALONE as FILES_ALONE
from .part import NO_CONSTRAINTS as NO_CONSTRAINTS
from .part import Part as Part
from .part import list_candidates as candidates  # noqa: F401
