"""Messages that keep their advice as data, so that the command can word an option as a flag."""

from collections.abc import Callable
from typing import NamedTuple, Self


class Option(NamedTuple):
    """An option that a message names, with a value unless that is left out."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        if self.value is ...:
            return f"{self.name}="
        shown = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={shown}"


class Message(str):
    """Reads as the library words it. To add to one, make a new one: an f-string loses the parts."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A pickle holds the words alone, and so outlives this class."""
        return str, (str(self),)


def reworded(text: str, word: Callable[[Option], str]) -> str:
    if not isinstance(text, Message):
        return text
    return "".join(
        word(part) if isinstance(part, Option) else reworded(part, word) for part in text.parts
    )


def message_of(error: BaseException) -> str:
    """`str(error)`, but with its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


LIFT_LIMIT = Message(Option("max_bytes", None), " lifts the limit.")
