"""The package's exceptions and its warning. Every message begins with the name of the file."""

from .messages import Message, Option


class SgiError(ValueError):
    """An image cannot be read or written as requested. This is the base of the other errors."""


class UnknownFormatError(SgiError):
    """The file is neither an SGI image nor an Img image."""


class CorruptImageError(SgiError):
    """The file is an SGI or Img image, but it is damaged."""


class LimitError(SgiError):
    """The image exceeds `max_bytes`, a limit of the format, or the machine's memory."""


class SgiWarning(UserWarning):
    """The call succeeded, but the result may not be what you expect.

    For example, damaged rows were filled in, the image needs a palette, or a file was written
    under the suffix of another format.
    """


def out_of_memory(name: str) -> LimitError:
    """Replaces a MemoryError, so that callers can treat a huge file like any other bad file."""
    advice = Message("A lower ", Option("max_bytes"), " refuses such files sooner.")
    return LimitError(Message(f"{name}: reading it passes the memory limit. ", advice))
