"""The package's exceptions, its warning, and their messages, which begin with the file's name."""

from collections.abc import Callable
from typing import NamedTuple, Self


class _Escaped(Exception):
    """A file's name may come from a hostile archive, and must not reach a terminal as commands."""

    def __str__(self) -> str:
        return printable(super().__str__())


class SgiError(_Escaped, ValueError):
    """An image cannot be read or written as requested. This is the base of the other errors."""


class UnknownFormatError(SgiError):
    """The file is neither an SGI image nor an Img image."""


class CorruptImageError(SgiError):
    """The file is an SGI or Img image, but it is damaged."""


class LimitError(SgiError):
    """The image exceeds `max_bytes`, a limit of the format, or the machine's memory."""


class SgiWarning(_Escaped, UserWarning):
    """Something was accepted because you asked for that, such as damage under errors="salvage"."""


class Option(NamedTuple):
    """An option that a message mentions, with or without a value."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        if self.value is ...:
            return f"{self.name}="
        shown = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={shown}"


class Message(str):
    """A string that keeps its parts, so that the command can show each Option as a flag.

    To extend a message, pass it to a new Message. An f-string would lose the parts.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message


LIFT_LIMIT = Message(Option("max_bytes", None), " lifts the limit.")


def reworded(text: str, word: Callable[[Option], str]) -> str:
    if not isinstance(text, Message):
        return text
    return "".join(
        word(part) if isinstance(part, Option) else reworded(part, word) for part in text.parts
    )


def message_of(error: BaseException) -> str:
    """Like `str(error)`, but a Message keeps its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def out_of_memory(name: str) -> LimitError:
    """Replaces a MemoryError, so that callers can treat a huge file like any other bad file."""
    advice = Message("A lower ", Option("max_bytes"), " refuses such files sooner.")
    return LimitError(Message(f"{name}: reading it passes the memory limit. ", advice))
