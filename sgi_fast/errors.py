"""The exceptions and the warning. A message begins with the file's name."""

from .messages import Message, Option


class SgiError(ValueError):
    """An image cannot be read or written as asked."""


class UnknownFormatError(SgiError):
    """The file is neither SGI nor Img."""


class CorruptImageError(SgiError):
    """The file is of a known format, but damaged."""


class LimitError(SgiError):
    """The image passes a limit of the caller, the format or the machine."""


class SgiWarning(UserWarning):
    """An image was read, but is filled in or needs a palette; or was written under an odd name."""


def out_of_memory(name: str) -> LimitError:
    """What a MemoryError becomes, so that a file too large for the machine is like any bad file."""
    advice = Message("A lower ", Option("max_bytes"), " refuses such files sooner.")
    return LimitError(Message(f"{name}: reading it passes the memory limit. ", advice))
