# TEMPORARY
from .public_names import PROCESS_GLOBALS as BY_REFERENCE
from .public_names import is_from_this_package as is_ours
