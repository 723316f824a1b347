# TEMPORARY
from ..solver.linalg.row_matrix import RowMatrix as LinearRows  # noqa: F401
from ..solver.linalg.row_matrix import add_row as add_row
from ..solver.linalg.row_matrix import get_row as row_of  # noqa: F401
from ..solver.linalg.row_matrix import row_product_unrolled as row_times  # noqa: F401
from .matrix_access import divide_or_zero as over  # noqa: F401
from .matrix_access import require_linear as linear_parts  # noqa: F401
from .matrix_access import transposed_copy as transposed  # noqa: F401
