"""The package's exceptions, its warning, and their messages, which begin with the file's name."""

# It surrounds each option that a message mentions, so that the command can show a flag there.
# No file's name can hold this character.
MARK = "\0"


class _Worded(Exception):
    """A file's name may come from a hostile archive, and must not reach a terminal as commands."""

    def __init__(self, message: object = "") -> None:
        self.marked = str(message)
        super().__init__(printable(self.marked.replace(MARK, "")))


class SgiError(_Worded, ValueError):
    """An image cannot be read or written as requested. This is the base of the other errors."""


class UnknownFormatError(SgiError):
    """The file is neither an SGI image nor an Img image."""


class CorruptImageError(SgiError):
    """The file is an SGI or Img image, but it is damaged."""


class LimitError(SgiError):
    """The image exceeds `max_bytes`, a limit of the format, or the machine's memory."""


class SgiWarning(_Worded, UserWarning):
    """Something was accepted because you asked for that, such as damage under errors="salvage"."""


def option(name: str, value: object = ...) -> str:
    """An option for a message to mention, with or without a value."""
    shown = "" if value is ... else f'"{value}"' if isinstance(value, str) else value
    return f"{MARK}{name}={shown}{MARK}"


LIFT_LIMIT = f"{option('max_bytes', None)} lifts the limit."


def message_of(error: BaseException) -> str:
    """Like `str(error)`, but with its options still marked."""
    return getattr(error, "marked", str(error))


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def out_of_memory(name: str) -> LimitError:
    """Replaces a MemoryError, so that callers can treat a huge file like any other bad file."""
    return LimitError(
        f"{name}: reading it passes the memory limit. A lower {option('max_bytes')} refuses such "
        "files sooner."
    )
