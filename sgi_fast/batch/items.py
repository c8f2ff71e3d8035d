"""A source at each point on its way through a batch. What one holds is freed as it is dropped."""

import traceback
from dataclasses import dataclass
from typing import TypeAlias

from ..arrays import Array
from ..errors import SgiError, SgiWarning, out_of_memory
from ..formats.raster import Raster
from ..streams.members import Member
from ..streams.naming import name_of
from ..streams.opening import Readable
from ..streams.sources import Source


@dataclass(slots=True)
class Untouched:
    """As the caller gave it. Only the caller's thread may read it."""

    source: Readable


@dataclass(slots=True)
class Decoded:
    name: str
    image: Array
    warning: SgiWarning | None = None


@dataclass(slots=True)
class Failed:
    name: str
    error: Exception


Outcome: TypeAlias = Decoded | Failed
# A path or a member, then opened, then with its rows located, and then done with.
Item: TypeAlias = Untouched | str | Member | Source | Raster | Outcome


def name_of_item(item: Item) -> str:
    match item:
        case Untouched(source):
            return name_of(source)
        case Raster():
            return item.source.name
        case Source() | Decoded() | Failed():
            return item.name
    return str(item)


def size_of(item: Item) -> int:
    """The memory that it holds."""
    match item:
        case Source():
            return item.size
        case Raster():
            return item.source.size
        case Decoded():
            return item.image.nbytes
    return 0


def failed(name: str, error: Exception) -> Failed:
    """The caller may keep the error, so it lets go of the frames, which hold files and pixels."""
    if isinstance(error, MemoryError):
        error = out_of_memory(name)
    elif isinstance(error, StopIteration):  # raised from an iterator, it would end that silently
        error = RuntimeError(f"{name}: reading it raised StopIteration")
    elif not isinstance(error, SgiError | OSError | SgiWarning) or error.__cause__:
        error.add_note("".join(["It was raised here:\n", *traceback.format_exception(error)]))
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return Failed(str(name), error)
