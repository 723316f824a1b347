# TEMPORARY
from .semantic_hash import SemanticHash as Meaning
from .semantic_hash import class_attributes as attributes
