# TEMPORARY
from .job_columns import Columns as Columns
from .job_columns import ColumnKind as Kind
from .job_columns import METRIC_PREFIX as METRIC
from .job_columns import ParameterColumn as Parameter
from .job_columns import Request as Request
from .job_columns import distinct_requests as distinct_requests
from .job_columns import order_columns as in_order
from .job_columns import narrowest_kind as kind_of
from .job_columns import metric_names as metric_names
