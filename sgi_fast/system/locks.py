"""The only kind of lock that the package uses."""

import _thread
from contextlib import suppress


class Lock(_thread.RLock):  # type: ignore[misc]
    """A lock that Ctrl-C cannot leave held, which would make other threads wait for ever.

    Python 3.14 can raise KeyboardInterrupt between a built-in `__enter__` and the `with` block,
    and then never calls `__exit__`. That does not happen if `__enter__` is written in Python.
    `__exit__` stays built in, because Python code could be interrupted before it releases the lock.
    """

    def __enter__(self) -> bool:  # type: ignore[override]
        try:
            return self.acquire()
        except BaseException:
            with suppress(RuntimeError):  # the interrupt came before the lock was acquired
                self.release()
            raise
