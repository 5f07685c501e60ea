"""Limits BLAS, the linear algebra library, to one thread while a search runs.

The matrices of SLSQP, which sizes the units, are tiny, yet OpenBLAS spreads them over its threads.
That costs time, and makes the last digits of a plan depend on the number of cores.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits


class _SharedLimit:
    """Counts the searches that are running, which may be in different threads.

    The limit applies to the whole process. So the first search sets it, and the last one lifts it.
    """

    def __init__(self) -> None:
        self._searches = 0
        self._lift = ExitStack()
        self.renew_lock()

    def renew_lock(self) -> None:
        """Make a new lock. A forked child may inherit one that no thread of its own will free."""
        self._lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the limit in force for the duration of one search."""
        with self._lock:
            if not self._searches:
                self._lift.enter_context(threadpool_limits(1, user_api="blas"))
            self._searches += 1
        try:
            yield
        finally:
            with self._lock:
                self._searches -= 1
                if not self._searches:
                    self._lift.close()


_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.renew_lock)

#: Use it as `with one_blas_thread():`, or as the decorator `@one_blas_thread()`.
one_blas_thread = _LIMIT.held
