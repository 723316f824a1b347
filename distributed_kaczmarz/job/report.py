# TEMPORARY
from .report_key import read_report as read_report
