"""What a cause of error is. `models.causes` and each access list their own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cause:
    """One way in which the world differs from the paper's."""

    label: str
    keys: tuple[str, ...]
    """The first switches it on; the others only shape it."""
    closed_form: bool = False
    span: tuple[float, float] | None = None
    """A harmless and a harsh value of the first key, if its strength is a number."""
    unit: str = ""
    choice: str | None = None
    """For a radio: the value of the first key that chooses it. How radios answer is no fault of the world."""

    @property
    def in_channel(self) -> bool:
        """Whether it changes the gains, so that devices can estimate it and answer it."""
        return self.keys[0].startswith("channel.")
