"""Lists the options in the docstring of each function that takes them."""

from collections.abc import Callable
from textwrap import TextWrapper
from typing import Any, TypeVar

from .declarations import Declared
from .settings import ReadSettings, WriteSettings

Function = TypeVar("Function", bound=Callable[..., Any])
_wrapped = TextWrapper(96, subsequent_indent=" " * 18).fill


def _listed(options: dict[str, Declared]) -> str:
    def shown(default: object) -> str:
        return repr(default.name.lower() if hasattr(default, "name") else default).replace("'", '"')

    return "\n".join(
        _wrapped(f"{name}={shown(option.default)}".ljust(17) + f" {option.help}")
        for name, option in options.items()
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
