"""Shares the cores among blocks of persons, not within each small product.

BLAS's threads gain little on small products, and wait for each other at every call. On a busy
machine that made a fit 25 times slower. So BLAS is held to one thread, and the threads that it
was allowed take a block each.
"""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])
Part = TypeVar("Part")
Result = TypeVar("Result")
_MOST_THREADS = 4  # more would mostly wait for the interpreter
_LARGE = 600  # steps from which the products are large enough to share
if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Before Python 3.12, the standard one locks all instances of a class while it computes."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


class _Limit:
    """The setting is the whole process's, so the first to enter sets it and the last resets it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None
        self.freed_threads = 1


_limit = _Limit()
_controller = cache(lambda: ThreadpoolController().select(user_api="blas"))


def _allowed_threads() -> int:
    """What BLAS has. So OMP_NUM_THREADS, threadpoolctl and joblib's workers limit ours too.

    numpy and scipy each bring a BLAS, and the two need not have the same number.
    """
    return min((library.num_threads or 1 for library in _controller().lib_controllers), default=1)


@cache
def _keep_freed_memory() -> None:
    """glibc keeps twice the largest array freed so far (up to 32 MiB), and gives back the rest.

    Without this one, which is never touched, every block faults its pages in anew: a fifth of the
    time of a graded fit.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


@contextmanager
def small_products(n_steps: int) -> Iterator[None]:
    if n_steps >= _LARGE:
        yield
        return
    with _limit.lock:
        if not _limit.users:
            _keep_freed_memory()
            _limit.freed_threads = _allowed_threads()
            _limit.limiter = _controller().limit(limits=1)
            # threadpoolctl lets only the thread that set a limit change it, until that thread
            # leaves a `with` block. The last user may be on another thread.
            with _controller().limit(limits=None):
                pass
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                with _limit.limiter:  # leaving it restores the limits, and frees them for others
                    _limit.freed_threads = 1


def in_order(work: Callable[[Part], Result], parts: Sequence[Part]) -> Iterator[Result]:
    """`map`, on threads while `small_products` holds. Sums of its results do not depend on them."""
    n_threads = min(_limit.freed_threads, _MOST_THREADS, len(parts))
    if n_threads < 2:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[Result]] = deque()
        for part in parts:
            pending.append(pool.submit(_as_caller, np.geterr(), work, part))
            if len(pending) > 2 * n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _as_caller(errors: Any, work: Callable[[Part], Result], part: Part) -> Result:
    with np.errstate(**errors):  # each thread has its own
        return work(part)


def numerical(function: Function) -> Function:
    """Run a function of a fit, which is its first argument, under `small_products`."""

    @wraps(function)
    def limited(fitted: Any, *args: Any, **kwargs: Any) -> Any:
        with small_products(fitted.spec.layout.n_steps):
            return function(fitted, *args, **kwargs)

    return cast(Function, limited)
