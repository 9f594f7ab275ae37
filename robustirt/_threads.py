"""Keeps BLAS to one thread while it does many small products.

Its threads gain little on them, and wait for each other at every call. On a busy machine that
made a fit 25 times slower.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])
_LARGE = 600  # steps from which the products are large enough to share


class _Limit:
    """The setting is the whole process's, so the first to enter sets it and the last resets it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None


_limit = _Limit()
_controller = cache(lambda: ThreadpoolController().select(user_api="blas"))


@contextmanager
def small_products(n_steps: int) -> Iterator[None]:
    if n_steps >= _LARGE:
        yield
        return
    with _limit.lock:
        if not _limit.users:
            _limit.limiter = _controller().limit(limits=1)
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.limiter.restore_original_limits()


def numerical(function: Function) -> Function:
    """Run a function of a fit, which is its first argument, under `small_products`."""

    @wraps(function)
    def limited(fitted: Any, *args: Any, **kwargs: Any) -> Any:
        with small_products(fitted.spec.layout.n_steps):
            return function(fitted, *args, **kwargs)

    return cast(Function, limited)
