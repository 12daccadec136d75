"""Keep BLAS on one thread while the receiver runs.

Its matrices are too small to gain from more, and the idle threads spin on cores that the rest of a
flowgraph needs.
"""

import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 on, only the first thread to call the public method may limit OpenBLAS.
    # A flowgraph's threads come later, and the count of users below keeps them from fighting.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _OneThread:
    """A context that several threads may be in at once. The last to leave restores the setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._before = [library.get_num_threads() for library in _libraries()]
                for library in _libraries():
                    _set_threads(library, 1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, count in zip(_libraries(), self._before):
                    _set_threads(library, count)


one_blas_thread = _OneThread()
