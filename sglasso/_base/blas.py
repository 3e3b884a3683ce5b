"""Holding BLAS to one thread, whether its limit belongs to the process or to each thread.

threadpoolctl finds the libraries, but OpenBLAS and MKL are set through their own C functions. Which of those
threadpoolctl calls depends on its version, and from 3.8 it lets only one thread at a time set OpenBLAS's count.
"""

import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple, Protocol

from numpy.linalg import _umath_linalg
from scipy.linalg import cython_blas
from threadpoolctl import ThreadpoolController


class _Library(Protocol):
    """What every version of threadpoolctl offers for a loaded library."""

    filepath: str

    def get_num_threads(self) -> int | None: ...
    def set_num_threads(self, num_threads: int) -> object: ...


class _Limit(NamedTuple):
    """One library's thread count. `set(get())` changes nothing."""

    get: Callable[[], int | None]
    set: Callable[[int], object]
    per_thread: bool


@cache
def _blas_libraries() -> list[_Library]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _find_limits() -> list[_Limit]:
    limits: dict[object, _Limit] = {}
    for library in _blas_libraries():
        limits |= _native_limits(library.filepath) or {library.filepath: _probed_limit(library)}
    # An old threadpoolctl does not know the BLAS of newer wheels, but a module's handle reaches what it links.
    for module in (cython_blas, _umath_linalg):
        with suppress(OSError):
            limits |= _native_limits(str(module.__file__))
    return list(limits.values())


def _native_limits(path: str) -> dict[object, _Limit]:
    """The limit of an MKL or OpenBLAS, under its setter's address, because several files lead to one library."""
    library = ctypes.CDLL(path)
    if swap := getattr(library, "MKL_Set_Num_Threads_Local", None):
        # Only the setter tells whether a thread has a count of its own, or follows the process's, which is 0.
        def local_count() -> int:
            swap(count := swap(0))
            return count

        return {ctypes.cast(swap, ctypes.c_void_p).value: _Limit(local_count, swap, per_thread=True)}
    for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_", "_64")):
        if threading_layer := getattr(library, f"{prefix}openblas_get_parallel{suffix}", None):
            openmp = threading_layer() == 2 and hasattr(library, "omp_set_num_threads")
            get = library["omp_get_max_threads" if openmp else f"{prefix}openblas_get_num_threads{suffix}"]
            put = library["omp_set_num_threads" if openmp else f"{prefix}openblas_set_num_threads{suffix}"]
            return {ctypes.cast(put, ctypes.c_void_p).value: _Limit(get, put, per_thread=openmp)}
    return {}


def _probed_limit(library: _Library) -> _Limit:
    """For BLIS and FlexiBLAS the scope depends on the build, so see if another thread's setting shows here."""
    if (count := library.get_num_threads()) is None:
        return _Limit(library.get_num_threads, library.set_num_threads, per_thread=False)
    other = threading.Thread(target=library.set_num_threads, args=(2 if count == 1 else 1,))
    other.start()
    other.join()
    per_thread = library.get_num_threads() == count
    library.set_num_threads(count)
    return _Limit(library.get_num_threads, library.set_num_threads, per_thread)


def _lower(limits: list[_Limit], saved: list[tuple[_Limit, int]]) -> None:
    for limit in limits:
        if (count := limit.get()) is not None and count != 1:
            # Saved first, so that a Ctrl-C or a fork in between loses nothing.
            saved.append((limit, count))
            limit.set(1)


def _restore(saved: list[tuple[_Limit, int]]) -> None:
    for limit, count in reversed(saved):
        # A count that the program has set in the meantime stands.
        if limit.per_thread or limit.get() == 1:
            limit.set(count)
    saved.clear()


class _SerialBlas:
    """Each thread lowers and restores its own limits. The first in and the last out do the shared ones."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside: set[int] = set()
        self._limits: tuple[list[_Limit], list[_Limit]] | None = None  # per thread, and shared
        self._saved_shared: list[tuple[_Limit, int]] = []

    def holds_this_thread(self) -> bool:
        return threading.get_ident() in self._inside

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if (thread := threading.get_ident()) in self._inside:
            yield
            return
        saved_own: list[tuple[_Limit, int]] = []
        try:
            with self._lock:
                if self._limits is None:
                    found = _find_limits()
                    self._limits = (
                        [limit for limit in found if limit.per_thread],
                        [limit for limit in found if not limit.per_thread],
                    )
                own, shared = self._limits
                _lower(own, saved_own)
                if not self._inside:
                    _lower(shared, self._saved_shared)
                self._inside.add(thread)
            yield
        finally:
            with self._lock:
                self._leave({thread})
            _restore(saved_own)

    def _leave(self, threads: set[int]) -> None:
        self._inside -= threads
        if not self._inside:
            _restore(self._saved_shared)

    def forget_other_threads(self) -> None:
        """A forked child has none of them, so they would never release the lock or restore the counts."""
        self._lock = threading.Lock()
        self._leave(self._inside - {threading.get_ident()})


serial_blas = _SerialBlas()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)
