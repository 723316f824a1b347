"""How f and its gradients are given: by rows, as whole vectors, or as a matrix."""

from .gradient_check import check_gradient
from .system import System

__all__ = ["System", "check_gradient"]
