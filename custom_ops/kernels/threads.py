"""Work on many rows, shared among threads, with the same result on any number of them.

The blocks of rows are fixed, and their results are added in order. No thread outlives a call, so a
forked process inherits no pool. NUMBA_NUM_THREADS sets their number; by default it is the cores'.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar, copy_context
from functools import cached_property
from typing import Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

BLOCK = 16_384  # rows, so that a block's arrays stay in the processor's cache
_THREADS = ContextVar("threads", default=numba.config.NUMBA_NUM_THREADS)
_Result = TypeVar("_Result")


def blocks_of(rows: int, size: int = BLOCK) -> list[slice]:
    """Runs of nearly equal length. Fewer than two blocks' rows stay together."""
    count = max(rows // size, 1)
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """The number of threads for the calling thread's work."""
    token = _THREADS.set(threads)
    try:
        yield
    finally:
        _THREADS.reset(token)


def in_threads(function: Callable[..., _Result], *arguments: Sequence[Any]) -> list[_Result]:
    """As ``map``, for a function that spends its time outside the interpreter."""
    calls = list(zip(*arguments, strict=True))
    threads = min(_THREADS.get(), len(calls))
    if threads == 1:
        return [function(*call) for call in calls]
    results: list[Any] = [None] * len(calls)

    def take_turns(first: int) -> None:
        with thread_limit(1):
            results[first::threads] = [function(*call) for call in calls[first::threads]]

    with ThreadPoolExecutor(threads - 1) as pool:
        # The context holds NumPy's error state.
        others = [pool.submit(copy_context().run, take_turns, i) for i in range(1, threads)]
        take_turns(0)
        for other in others:
            other.result()
    return results


def over_blocks(
    function: Callable[..., _Result], *arguments: Any, size: int = BLOCK
) -> list[_Result]:
    """The function of each block of the array arguments, whose last axis is the rows."""

    def of_block(block: slice) -> _Result:
        return function(*(a[..., block] if isinstance(a, np.ndarray) else a for a in arguments))

    rows = next(own.shape[-1] for own in arguments if isinstance(own, np.ndarray))
    return in_threads(of_block, blocks_of(rows, size))


class _OneBlasThread(ContextDecorator):
    """BLAS's own threads would change the order of its sums, and compete with ours.

    Its setting belongs to the process, so it is restored when the last caller leaves.
    """

    def __init__(self) -> None:
        self._original: list[int] = []
        self._forget()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    def _forget(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def _set(self, sizes: Sequence[int]) -> None:
        if max(self._original, default=1) > 1:
            for pool, size in zip(self._pools.lib_controllers, sizes, strict=True):
                pool.set_num_threads(size)
            # threadpoolctl keeps the setting for this thread until one of its blocks has ended.
            with self._pools.limit(limits=None):
                pass

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._original = [pool.num_threads for pool in self._pools.lib_controllers]
                self._set([1] * len(self._original))
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            if self._callers == 1:
                self._set(self._original)
            self._callers = max(self._callers - 1, 0)


one_blas_thread = _OneBlasThread()
