"""How the damping λ answers a step that was accepted or rejected.

It is Nielsen's (1999) rule, but for three changes. λ may be 0, so that Newton's steps are taken for as long
as they work. Nielsen lets λ fall to a third at most, where here each good step in a row lets it fall faster,
so that it is soon 0 again. And a step that had to be shortened doubles λ.
"""

FIRST_DAMPING = 1e-3  # after 0. Nielsen's start, as the rows or the columns have unit length
_FALL, _FASTEST_FALL = 0.3, 1e-3  # the least factor after one good step, and after many
_NEGLIGIBLE, _HOPELESS = 1e-24, 1e30  # beside a unit matrix, these change no step, and leave none


class Damping:
    def __init__(self, value: float = 0.0) -> None:
        self.value, self._growth, self._factor = value, 2.0, 1.0

    def accepted(self, ratio: float, shortened: bool) -> None:
        """`ratio` is that of the actual reduction to the predicted one."""
        centred, least = 2 * ratio - 1, max(_FALL * min(self._factor, 1.0), _FASTEST_FALL)
        self._growth, self._factor = 2.0, 2.0 if shortened else max(least, 1 - centred * centred * centred)
        self.value = self.value * self._factor if self.value > _NEGLIGIBLE else 0.0

    def rejected(self) -> bool:
        """Raise λ, faster each time. False if no λ will help."""
        if self.value > _HOPELESS:
            return False
        self.value, self._growth, self._factor = (
            self.value * self._growth or FIRST_DAMPING,
            2 * self._growth,
            1.0,
        )
        return True
