"""The rule by which the damping λ of Levenberg-Marquardt answers a step that was accepted or rejected.

It follows Nielsen (1999). With ρ the ratio of the actual reduction to the predicted one, an accepted step
multiplies λ by max(1/3, 1 − (2ρ − 1)³). Rejected steps in a row multiply it by 2, 4, 8, and so on.

There are three changes:

- λ may be 0, so that Newton's steps are taken for as long as they work.
- In place of the fixed 1/3, each good step in a row lets λ fall faster, so that it is soon 0 again.
- A step that the line search had to shorten doubles λ.
"""

FIRST_DAMPING = 1e-3  # the first value above 0. It is Nielsen's start, as rows or columns have unit length

_FIRST_DECREASE = 0.3  # the smallest factor after one good step. After k of them, it is the k-th power
_FASTEST_DECREASE = 1e-3  # but never below this
_MIN_DAMPING = 1e-24  # beside a matrix of unit norm, a smaller λ changes no step
_MAX_DAMPING = 1e30  # and a larger one leaves none


class Damping:
    """The damping `value`, with as much of its history as the rule needs."""

    def __init__(self, value: float = 0.0) -> None:
        self.value = value
        self._next_increase = 2.0
        self._last_factor = 1.0  # that of the last step if it was accepted, or else 1

    def update(self, ratio: float, shortened: bool) -> None:
        """Adjust λ after an accepted step, whose actual reduction was `ratio` times the predicted one."""
        if shortened:
            factor = 2.0
        else:
            centred = 2 * ratio - 1
            min_factor = max(_FIRST_DECREASE * min(self._last_factor, 1.0), _FASTEST_DECREASE)
            factor = max(min_factor, 1 - centred * centred * centred)
        self.value = self.value * factor if self.value > _MIN_DAMPING else 0.0
        self._next_increase = 2.0
        self._last_factor = factor

    def increase(self) -> bool:
        """Raise λ after a rejected step, faster each time. Return False if it is too large to help."""
        if self.value > _MAX_DAMPING:
            return False
        self.value = self.value * self._next_increase if self.value else FIRST_DAMPING
        self._next_increase *= 2
        self._last_factor = 1.0
        return True
