# TEMPORARY
from .static_analysis import analyse_source as read_source
