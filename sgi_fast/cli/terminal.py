"""Prints messages and results. File names may be hostile, so control characters are escaped."""

import errno
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import TextIO

from ..errors import Option, SgiError, message_of, reworded
from ..system.locks import Lock

_LOCK = Lock()
_GONE = (errno.EIO, errno.EBADF, errno.ENXIO)  # a terminal that has hung up, or a closed stream


class UsageError(Exception):
    pass


class MissingExtra(Exception):
    pass


def require(*modules: str) -> None:
    if missing := [module for module in modules if not find_spec(module)]:
        raise MissingExtra(
            f'this needs {missing[0]}, from the extra "cli": '
            'run pip install ".[cli]" in sgi-fast\'s folder'
        )


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else escaped(letter) for letter in text)


def escaped(letter: str) -> str:
    return letter.encode("unicode_escape").decode()


def say(line: str, stream: TextIO | None, *, is_result: bool = False) -> None:
    """Prints a line. A run carries on if a message is lost, but stops if a result is refused."""
    if stream is None:  # It was closed when Python started.
        return
    encoding = stream.encoding or "ascii"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")  # A progress bar must make room for the line.
    try:
        room = bars.tqdm.external_write_mode(stream) if bars else nullcontext()
        with _LOCK, room, noticing_closed_pipe():
            stream.write(line + "\n")
            stream.flush()
    except OSError as error:
        silence(stream)
        if is_result and error.errno not in _GONE:
            raise


def silence(stream: TextIO) -> None:
    """Points a broken stream at the null device, or Python would fail on it again at exit."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)


def show(line: str) -> None:
    say(line, sys.stdout, is_result=True)


def json_path(name: str) -> str:
    """On Windows too, JSON has forward slashes, so that one file has one spelling everywhere."""
    is_literal = name.startswith("\\\\?\\")  # Windows takes no forward slash after this prefix.
    return name if os.sep == "/" or is_literal else name.replace(os.sep, "/")


@contextmanager
def noticing_closed_pipe() -> Iterator[None]:
    """Windows answers a write to a closed pipe with EINVAL, where other systems say EPIPE."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


def show_json(fields: Mapping[str, object]) -> None:
    import json

    show(json.dumps(fields))


def complain(message: str) -> None:
    say(f"sgi-fast: {message}", sys.stderr)


def cause_of(name: str, error: BaseException) -> str:
    """Says why that file failed, without repeating its name."""
    if isinstance(error, OSError) and error.strerror:
        other = f": {error.filename}" if error.filename not in (None, name) else ""
        return with_flags(error.strerror) + other
    if not isinstance(error, SgiError | MissingExtra | Warning):
        return f"{type(error).__name__}: {error}"
    message = with_flags(message_of(error))
    for known in (name, "<bytes>", "<stream>", "<stdin>"):
        message = message.removeprefix(f"{known}: ")
    return message


def with_flags(message: str) -> str:
    """Rewords the library's advice, so that it names flags instead of options."""
    return reworded(message, _as_flag)


def _as_flag(option: Option) -> str:
    flag = "--to" if option.name == "format" else f"--{option.name.replace('_', '-')}"
    if option == ("errors", "salvage"):  # The other commands give this advice too.
        flag = f"convert {flag}"
    if option.value is ... or option.value is True:
        return flag
    if option.name == "include":  # The shell must not expand the pattern.
        return f"{flag} {shlex.quote(str(option.value))}"
    return f"{flag} {'none' if option.value is None else option.value}"


@contextmanager
def progress(total: int) -> Iterator[Callable[[], object]]:
    """Gives a function to call for each finished file. It draws a bar on a terminal."""
    if not sys.stderr or not sys.stderr.isatty() or not find_spec("tqdm"):
        yield lambda: None
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # The monitor thread would outlive the bar.

    with Bar(total=total, unit="file") as bar:

        def advance() -> None:
            with _LOCK:
                bar.update()

        yield advance
