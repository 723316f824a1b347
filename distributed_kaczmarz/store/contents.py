# TEMPORARY
from .code_store import CodeList as CodeList
from .code_store import content_address as address
