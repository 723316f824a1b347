# TEMPORARY
from .row_buffer import RowBuffer as Jacobian  # noqa: F401
