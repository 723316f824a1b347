# TEMPORARY
from .cell import cell_key_of as key_of  # noqa: F401
