"""The package's one kind of lock."""

import _thread
from contextlib import suppress


class Lock(_thread.RLock):  # type: ignore[misc]
    """Ctrl-C cannot leave it held, so no other thread waits for it for ever.

    Python 3.14 can raise KeyboardInterrupt between a built-in `__enter__` and the `with` block,
    and then never calls `__exit__`. It does not after an `__enter__` that is written in Python.
    `__exit__` stays built in, because one in Python could be interrupted before it releases.
    """

    def __enter__(self) -> bool:  # type: ignore[override]
        try:
            return self.acquire()
        except BaseException:
            with suppress(RuntimeError):  # it was still waiting for the lock
                self.release()
            raise
