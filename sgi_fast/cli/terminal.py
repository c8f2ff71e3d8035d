"""What the commands print. Names come from strangers, so control characters are escaped."""

import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import TextIO

from ..errors import SgiError

_LOCK = threading.Lock()
_OPTION = re.compile(
    r"(?<![^ ])(errors|compression|levels|alpha|max_bytes|raw|palette|channels|columns|format|name"
    r'|pixmin|pixmax|colormap|associated)=("\w+"|None|True|\d+|(?![^ ,.]))'
)
_REWORDED = {
    "A lower max_bytes": "A lower --max-bytes",
    "and max_bytes allow": "and --max-bytes allow",
    "default max_bytes": "limit of 2 GiB",
    "so it needs imwrite and a path": "so it cannot go to a pipe",
    "a palette for read_palette": "a palette for --palette",
    "pixmin and pixmax": "--pixmin and --pixmax",
    'errors="salvage"': "convert --errors salvage",
}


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
    return "".join(letter if letter.isprintable() else escaped(letter) for letter in text)


def escaped(letter: str) -> str:
    return letter.encode("unicode_escape").decode()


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
    is_ours = isinstance(error, SgiError | MissingExtra)
    return as_flags(name, str(error) if is_ours else f"{type(error).__name__}: {error}")


def as_flags(name: str, message: str) -> str:
    for unnamed in (name, "<bytes>", "<stream>", "<stdin>"):
        message = message.removeprefix(f"{unnamed}: ")
    return f"{name}: {with_flags(message)}"


def with_flags(message: str) -> str:
    """The library's advice names options, which are flags here."""

    def flag(option: re.Match[str]) -> str:
        name, value = option[1].replace("_", "-"), option[2].strip('"').lower()
        name = "to" if name == "format" else name
        return f"--{name}" if value in ("", "true") else f"--{name} {value}"

    for words, better in _REWORDED.items():
        message = message.replace(words, better)
    return _OPTION.sub(flag, message)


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
