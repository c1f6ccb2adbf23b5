"""How a solve uses the threads that BLAS was given.

NumPy and SciPy each bring a BLAS with a thread pool, and idle threads spin: left alone, the pools
fight over the cores. So a solve holds both to one thread. It lends the others to a large kernel,
always SciPy's, or spreads many small kernels over as many threads of its own.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from mip_objsel.problem.clock import Answer

Item = TypeVar("Item")

_MOST_SPREAD = 8
"""Beyond this the threads only wait for the interpreter and for memory."""
_held: ContextVar[int] = ContextVar("held", default=0)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def holding() -> Iterator[None]:
    """Only inside are threads lent or spread."""
    # Other packages bring a BLAS too, and some are built for a single thread.
    given = max((each.num_threads for each in _controller().lib_controllers), default=1)
    token = _held.set(_held.get() or given)
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        _held.reset(token)


def lent(worthwhile: bool) -> AbstractContextManager:
    if worthwhile and _held.get() > 1:
        return _controller().limit(limits=_held.get())
    return nullcontext()


@contextmanager
def meanwhile(fill_a_cache: Callable[[], object], worthwhile: bool) -> Iterator[None]:
    """Work ahead on another thread. A failure is left for whoever needs the cache to meet."""
    with ThreadPoolExecutor(1) as pool:
        if worthwhile and _held.get() > 1:
            pool.submit(copy_context().run, fill_a_cache)
        yield


def spread(
    work: Callable[[Item], Answer], items: Iterable[Item], worthwhile: bool = True
) -> Iterator[Answer]:
    """`map`, with a few items under way at a time. Only work that lets go of the GIL gains."""
    count = min(_held.get(), _MOST_SPREAD)
    if not worthwhile or count < 2:
        yield from map(work, items)
        return

    def alone(item: Item) -> Answer:
        _held.set(1)
        return work(item)

    under_way: deque[Future[Answer]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            under_way.append(pool.submit(copy_context().run, alone, item))
            if len(under_way) > 2 * count:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)
