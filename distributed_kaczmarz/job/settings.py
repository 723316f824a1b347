# TEMPORARY
from .caller_state import CallersProject as CallersProject
