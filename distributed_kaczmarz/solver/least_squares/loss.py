"""What is minimised: Σ ρ(rᵢ²). A step sees only the rows' weights (reweighted least squares)."""

from ..linalg.compressed import length_of
from ..linalg.vectors import Array


class Loss:
    """The plain sum of squares, ρ(z) = z. The robust ones are in `fitting/losses.py`."""

    def norm(self, r: Array) -> float:
        """√Σ ρ(rᵢ²)."""
        return float(length_of(r))

    def weights(self, r: Array) -> Array | float:
        """√ρ′(rᵢ²)."""
        return 1.0
