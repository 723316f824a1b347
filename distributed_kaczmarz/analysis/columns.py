# TEMPORARY
from .grid.result_columns import columns_of as columns_of
