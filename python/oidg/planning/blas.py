"""Holds BLAS to one thread during a search.

SLSQP's matrices are tiny, yet OpenBLAS shares them out. That costs time, and makes the last digits
of a plan depend on the number of cores.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits


class _SharedLimit:
    """The limit is one for the process, so the first search sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._searches = 0
        self._lift = ExitStack()
        self.renew_lock()

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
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

one_blas_thread = _LIMIT.held
