"""Gradients by differences, for a system that gives only its residuals."""

from .jacobian import Differences
from .pattern import given_pattern

__all__ = ["Differences", "given_pattern"]
