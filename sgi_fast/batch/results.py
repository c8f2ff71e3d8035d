"""What becomes of one source in a batch."""

import traceback
from dataclasses import dataclass
from typing import Any

from ..errors import SgiError, SgiWarning, out_of_memory
from ..streams.inputs import Bookmark


@dataclass(slots=True)
class Failed:
    """The source could not be read, or the caller's function raised an exception."""

    error: BaseException
    is_file_error: bool = True  # on_error="yield" applies only to these.
    # The caller's file object, and how far taking the image has moved it.
    moved: tuple[Bookmark, int] | None = None

    def surface(self) -> Any:
        """Call this in the caller's thread. It puts a file object back, as `imread` does.

        It also lets go of the error. The traceback will lead to this object, and that cycle would
        keep the batch's arrays alive until the next garbage collection.
        """
        if self.moved:
            self.moved[0].go_back_from(self.moved[1])
        error = self.error
        del self.error
        return error


def failed(name: str, error: Exception) -> Failed:
    """The caller may keep the error, so drop its traceback, whose frames hold files and pixels."""
    if isinstance(error, MemoryError):
        error = out_of_memory(name)
    elif isinstance(error, StopIteration):  # Raised from an iterator, it would end that silently.
        error = RuntimeError(f"{name}: reading it raised StopIteration")
    elif not isinstance(error, SgiError | OSError | SgiWarning) or error.__cause__:
        error.add_note("".join(["It was raised here:\n", *traceback.format_exception(error)]))
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return Failed(error)


def is_fault_of_file(error: Exception) -> bool:
    """False for what a signal handler may raise in the caller's thread, such as a timeout."""
    return isinstance(error, ValueError | MemoryError) or getattr(error, "errno", None) is not None
