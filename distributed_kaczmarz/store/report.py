# TEMPORARY
from .report_files import PAGE as PAGE
from .report_files import ReportFiles as ReportFiles
