"""Messages that remember which options they mention.

The library shows an option as `errors="salvage"`, and the command shows the same option as a flag.
"""

from collections.abc import Callable
from typing import NamedTuple, Self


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
    """A string in the library's wording, which also keeps the parts that it was made from.

    To extend a message, pass it to a new Message. An f-string would lose the parts.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Pickles as a plain string, so that old pickles still load if this class changes."""
        return str, (str(self),)


def reworded(text: str, word: Callable[[Option], str]) -> str:
    if not isinstance(text, Message):
        return text
    return "".join(
        word(part) if isinstance(part, Option) else reworded(part, word) for part in text.parts
    )


def message_of(error: BaseException) -> str:
    """Like `str(error)`, but a Message keeps its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


LIFT_LIMIT = Message(Option("max_bytes", None), " lifts the limit.")
