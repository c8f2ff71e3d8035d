"""From the SOURCE arguments to the images that they name."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from ..errors import SgiError, UnknownFormatError
from ..formats.img import names
from ..reading import read_header
from ..streams.ordering import number_order
from ..streams.targets import PARTIAL_SUFFIX
from .terminal import complain, explain


class Pipe:
    """A stream that keeps what was read, so that its header can be read before its pixels."""

    def __init__(self, opener: Callable[[], IO[bytes]]) -> None:
        self.opener, self.seen = opener, io.BytesIO()
        self.stream: IO[bytes] | None = None

    def read(self, size: int) -> bytes:
        if not (data := self.seen.read(size)):
            self.stream = self.stream or self.opener()
            self.seen.write(data := self.stream.read(size))
        return data


@dataclass
class Input:
    name: str
    relative: str  # its place in a mirrored tree
    pipe: Pipe | None = None

    def open(self) -> str | Pipe:
        """A source for the library, at its beginning."""
        if self.pipe:
            self.pipe.seen.seek(0)
        return self.pipe or self.name


class Search:
    """Yields each image once. Named files are always tried; a folder's are chosen by content."""

    def __init__(
        self,
        sources: list[str],
        also: Callable[[str], bool] = lambda path: False,
        skipped_folder: str | None = None,
    ) -> None:
        self.sources, self.also = sources, also
        self.skipped_folder = skipped_folder and os.path.realpath(skipped_folder)
        self.passed_over = self.failed = 0

    def __iter__(self) -> Iterator[Input]:
        seen = set()
        for source in self.sources:
            for found in self._in_folder(source) if os.path.isdir(source) else [_named(source)]:
                identity = os.path.abspath(_attribute_file(found.name) or found.name)
                if identity not in seen:
                    seen.add(identity)
                    yield found

    def fail(self, name: str, error: Exception) -> None:
        self.failed += 1
        complain(explain(name, error))

    def _in_folder(self, top: str) -> Iterator[Input]:
        for folder, folders, files in os.walk(top, onerror=lambda e: self.fail(e.filename, e)):
            folders[:] = [
                name
                for name in sorted(folders, key=number_order)
                if os.path.realpath(os.path.join(folder, name)) != self.skipped_folder
            ]
            for name in sorted(files, key=number_order):
                path = os.path.join(folder, name)
                readable = os.path.isfile(path) and not name.endswith(PARTIAL_SUFFIX)
                if readable and (_is_ours(path) or self.also(path)):
                    yield Input(path, os.path.relpath(path, top))
                else:
                    self.passed_over += 1


def _named(source: str) -> Input:
    if source == "-":
        return Input("-", "stdin", Pipe(lambda: sys.stdin.buffer))
    if os.path.exists(source) and not os.path.isfile(source):
        return Input(source, os.path.basename(source), Pipe(lambda: open(source, "rb")))
    return Input(source, os.path.basename(source))


def _is_ours(path: str) -> bool:
    try:
        read_header(path)
    except UnknownFormatError:
        return False
    except (SgiError, OSError):
        # Damaged or unreadable, which the command reports. But a lone .r is somebody's script.
        member = names.parse(path)
        return not member or sum(bool(member.find(letter)) for letter in names.LETTERS) > 1
    return True


def _attribute_file(path: str) -> str | None:
    """The one name that stands for all four files of an Img RGB image."""
    member = names.parse(path)
    if not member or not os.path.isfile(path):
        return None
    try:
        if read_header(path).format != "img-rgb":
            return None
    except (SgiError, OSError):
        pass
    return member.find("a")
