"""Time limits."""

import math
import time
from dataclasses import dataclass


class OutOfTime(Exception):
    """The deadline passed. Methods catch this, and answer with what they have."""


@dataclass(frozen=True)
class Deadline:
    """A moment on this machine's clock. Sent to another process, it keeps the time it has left."""

    moment: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls(math.inf if seconds is None else time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        return max(0.0, self.moment - time.monotonic())

    def check(self) -> None:
        if time.monotonic() >= self.moment:
            raise OutOfTime

    def __reduce__(self) -> tuple:
        return Deadline.after, (self.remaining,)


NEVER = Deadline()
