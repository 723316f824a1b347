# TEMPORARY
from .keys import match_keys as by_name  # noqa: F401
from .signatures import Signature as Signature
from .validation import Parameter as Parameter
