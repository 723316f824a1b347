"""Copying, importing and watching the user's own files."""

from .code import Code
from .digests import digest

__all__ = ["Code", "digest"]
