"""The planner's one bracketing search."""

from collections.abc import Iterator


class Bracket:
    """Seeks the last whole number that holds, between one that ``holds`` and one that ``fails``. Either may be larger.

    Iterating yields the numbers to try, and the caller answers each with `note`. From the ``first``, the strides double
    until the answer is passed, and then the search bisects. A caller that has a better guess passes it to `aim_at`.
    """

    def __init__(self, holds: int, fails: int, first: int | None = None, stride: int = 1) -> None:
        self._sign = 1 if holds < fails else -1
        self._holds, self._fails, self._stride = self._sign * holds, self._sign * fails, stride
        """Like the next guess, the ends are kept with the sign that makes them rise from holding to failing."""
        self._guess = self._middle if first is None else self._sign * first

    @property
    def holds(self) -> int:
        return self._sign * self._holds

    @property
    def fails(self) -> int:
        return self._sign * self._fails

    @property
    def middle(self) -> int:
        return self._sign * self._middle

    @property
    def _middle(self) -> int:
        return (self._holds + self._fails + 1) // 2

    def __iter__(self) -> Iterator[int]:
        while self._fails - self._holds > 1:
            yield self._sign * min(max(self._guess, self._holds + 1), self._fails - 1)

    def note(self, tried: int, *, held: bool) -> None:
        if held:
            self._holds = self._sign * tried
            self._guess = min(self._holds + self._stride, self._middle)
        else:
            self._fails = self._sign * tried
            self._guess = max(self._fails - self._stride, (self._holds + self._fails) // 2)
        self._stride *= 2

    def aim_at(self, guess: int) -> None:
        """Try this number next, or the nearest to it that is still open."""
        self._guess = self._sign * guess

    def go_no_further_than(self, guess: int) -> None:
        """Keep the next try on the holding side of this number."""
        self._guess = min(self._guess, self._sign * guess)
