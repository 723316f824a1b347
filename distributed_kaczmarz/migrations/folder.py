# TEMPORARY
from .earlier_folder import EarlierFolder as EarlierFolder
