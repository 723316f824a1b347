# TEMPORARY
from .parameters_column import BUILDERS as BUILDERS
from .parameters_column import ParameterKey as Key
from .parameters_column import PROBLEM_LABEL as PROBLEM_LABEL
from .parameters_column import RANDOM_START as RANDOM_START
from .parameters_column import SECTIONS as SECTIONS
from .parameters_column import flatten_parameters as by_key
from .parameters_column import omitted_defaults as omitted_defaults
