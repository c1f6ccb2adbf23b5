"""Time limits and interruptions."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

Answer = TypeVar("Answer")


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


def interruptibly(
    work: Callable[[], Answer], cancel: Callable[[], object], tick: Callable[[], None] | None = None
) -> Answer:
    """Run compiled code while the main thread stays free to hear Ctrl-C, and to call `tick`."""
    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(work)
        try:
            while wait([working], timeout=0.5).not_done:
                if tick:
                    tick()
        except BaseException:
            cancel()
            raise
        return working.result()
