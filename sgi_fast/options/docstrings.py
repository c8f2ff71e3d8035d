"""Lists the options in the docstring of each function that takes them."""

from collections.abc import Callable
from textwrap import TextWrapper
from typing import Any, TypeVar

from .declarations import DEFAULT_MAX_BYTES, Declared, SharedOptions
from .settings import ReadSettings, WriteSettings

Function = TypeVar("Function", bound=Callable[..., Any])
_wrapped = TextWrapper(96, subsequent_indent=" " * 18).fill


def _listed(options: dict[str, Declared]) -> str:
    def shown(default: object) -> str:
        if default == DEFAULT_MAX_BYTES:
            return f"2**{DEFAULT_MAX_BYTES.bit_length() - 1}"
        return repr(default.name.lower() if hasattr(default, "name") else default).replace("'", '"')

    # Few callers need the options that reading and writing share, so those come last.
    names = sorted(options, key=SharedOptions.__annotations__.__contains__)
    return "\n".join(
        _wrapped(f"{name}={shown(options[name].default)}".ljust(17) + f" {options[name].help}")
        for name in names
    )


_READING = f"""{_listed(ReadSettings.declared)}

threads=None uses every core, and max_bytes=None lifts the limit.
Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.
Warns with SgiWarning if missing samples had to be filled in."""

_WRITING = f"""{_listed(WriteSettings.declared)}

threads=None uses every core.
Raises SgiError, or its subclass LimitError, for an image that the format cannot hold."""


def with_options(function: Function) -> Function:
    """Fills in {reading} or {writing} in a docstring."""
    if text := function.__doc__:  # python -OO removes docstrings
        for mark, options in ("{reading}", _READING), ("{writing}", _WRITING):
            indent = text.partition(mark)[0].rpartition("\n")[2]
            text = text.replace(mark, options.replace("\n", "\n" + indent))
        function.__doc__ = text
    return function
