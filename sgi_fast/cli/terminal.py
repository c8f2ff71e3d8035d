"""Prints messages and results. File names may be hostile, so control characters are escaped."""

import base64
import errno
import json
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import TextIO

from ..errors import MARK, SgiError, message_of, printable

_SURROGATE = re.compile("[\ud800-\udfff]")  # stands for a byte of a name that is not UTF-8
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
        with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
            stream.write(line + "\n")
            stream.flush()
    except OSError as error:
        silence(stream)
        if is_result and error.errno not in _GONE:
            raise


def silence(stream: TextIO | None) -> None:
    """Points a broken stream at the null device, or Python would fail on it again at exit."""
    if stream:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def show(line: str) -> None:
    say(line, sys.stdout, is_result=True)


def json_path(name: str) -> dict[str, str]:
    """The keys that name a file. JSON holds only Unicode, so other names need their bytes too."""
    # One file has one spelling everywhere. But Windows takes no forward slash after this prefix.
    path = name if name.startswith("\\\\?\\") else name.replace(os.sep, "/")
    if _SURROGATE.search(path):
        return {"path": path, "path_base64": base64.b64encode(os.fsencode(path)).decode()}
    return {"path": path}


def show_json(fields: Mapping[str, object]) -> None:
    """Strict readers refuse a line with a lone surrogate, so those become U+FFFD."""
    text = _SURROGATE.sub("\ufffd", json.dumps(fields, ensure_ascii=False))
    show(json.dumps(json.loads(text)))


def complain(message: str) -> None:
    say(f"sgi-fast: {message}", sys.stderr)


def cause_of(name: str, error: BaseException) -> str:
    """Says why that file failed, without repeating its name."""
    if isinstance(error, OSError) and error.strerror:
        other = f": {error.filename}" if error.filename not in (None, name) else ""
        return with_flags(getattr(error, "marked", error.strerror)) + other
    if not isinstance(error, SgiError | MissingExtra | Warning):
        return f"{type(error).__name__}: {error}"
    known = f"{re.escape(name)}|<bytes>|<stream>|<stdin>"
    return re.sub(f"^(({known}): )+", "", with_flags(message_of(error)))


def with_flags(message: str) -> str:
    """Rewords the library's advice, so that it names flags instead of options."""
    return re.sub(f"{MARK}([a-z_]+)=(.*?){MARK}", _as_flag, message, flags=re.DOTALL)


def _as_flag(option: re.Match[str]) -> str:
    name, value = option.groups()
    flag = "--to" if name == "format" else f"--{name.replace('_', '-')}"
    if value == '"salvage"' and name == "errors":  # The other commands give this advice too.
        flag = f"convert {flag}"
    if value in ("", "True"):
        return flag
    return flag + " " + shlex.quote(value[1:-1] if value[0] == '"' else value.lower())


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
        yield bar.update
