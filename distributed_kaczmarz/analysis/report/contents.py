# TEMPORARY
from .assembly import build_report as build_report
