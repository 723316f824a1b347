# TEMPORARY
from ..native.structs import READ_ONLY_REALS as VALUES  # noqa: F401
from .run import PROJECTION_RULE as PROJECTION_RULE
from .run import ROW_RULE as ROW_RULE
from .run import STEP as STEP
from .run import Run as Run
