# TEMPORARY
from .linear_sets import Rows as Rows
