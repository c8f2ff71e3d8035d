"""What the commands print. Names come from strangers, so control characters are escaped."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import TextIO

from ..errors import SgiError

_LOCK = threading.Lock()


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
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(line: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "ascii"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")  # a progress bar steps aside for the line
    with _LOCK, bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        print(line, file=stream)


def complain(message: str) -> None:
    say(f"sgi-fast: {message}", sys.stderr)


def explain(name: str, error: Exception) -> str:
    """One line that names the file, whoever raised the error."""
    if isinstance(error, OSError) and error.strerror:
        other = f": {error.filename}" if error.filename not in (None, name) else ""
        return f"{name}: {error.strerror}{other}"
    message = str(error) if isinstance(error, SgiError | MissingExtra) else repr(error)
    return as_flags(name, message)


def as_flags(name: str, message: str) -> str:
    """The library's advice names options, which are flags here."""
    for unnamed in (name, "<bytes>", "<stream>"):
        message = message.removeprefix(f"{unnamed}: ")
    for option, flag in {
        'errors="salvage"': "convert --errors salvage",
        'errors="tolerant"': "--errors tolerant",
        'compression="none"': "--compression none",
        'levels="auto"': "--levels auto",
        'alpha="auto"': "--alpha auto",
        "max_bytes=None": "--max-bytes none",
        "raw=True": "--raw",
        "palette=": "--palette",
        "channels=": "--channels",
    }.items():
        message = message.replace(option, flag)
    return f"{name}: {message}"


@contextmanager
def progress(total: int) -> Iterator[Callable[[], object]]:
    """Gives a function to call for each finished file. It draws a bar on a terminal."""
    if not sys.stderr.isatty() or not find_spec("tqdm"):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="file") as bar:

        def advance() -> None:
            with _LOCK:
                bar.update()

        yield advance
