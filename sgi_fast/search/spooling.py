"""Goes through a compressed tar in one pass, and copies its members to plain ones to be read."""

import io
import os
from collections.abc import Generator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from ..errors import CorruptImageError, LimitError, SgiError
from ..findings import worded
from ..formats import signatures
from ..formats.detect import MAGICS
from ..formats.img import names
from ..messages import LIFT_LIMIT, Message
from ..options import ReadSettings
from ..streams import wrappers
from ..streams.opening import open_place
from ..streams.sequential import stream_ceiling
from ..streams.sources import MOST_PIECE, SLACK, Source
from . import archives
from .entries import Entry, Lost, PassedOver, Rules

if TYPE_CHECKING:
    import tarfile

SLICE_BYTES = 256 << 20


def slices(
    path: str, rules: Rules, max_bytes: int | None, is_whole: bool = False
) -> Generator[list[Entry], None, None]:
    """Each slice's entries, whose members can be read until the next is asked for."""
    import tarfile
    import tempfile

    with ExitStack() as files:
        folder = files.enter_context(tempfile.TemporaryDirectory(prefix="sgi-fast-"))
        # The four files of an Img RGB image may lie far apart, so all such wait for the end.
        plain = files.enter_context(closing(_Spool(os.path.join(folder, "plain"))))
        sets = files.enter_context(closing(_Spool(os.path.join(folder, "sets"))))
        others: list[Entry] = []
        try:
            settings = ReadSettings(max_bytes=max_bytes)
            file = files.enter_context(closing(open_place(path, None, settings, in_part=True)))
            stream = _InOrder(wrappers.unwrapped(file, settings, header_only=True))
            with tarfile.open(fileobj=stream, mode="r:") as archive:
                for info in archive:
                    if left_out := _left_out(path, archive, info, rules, max_bytes):
                        others.append(left_out)
                        continue
                    is_late = not is_whole and names.parse(info.name)
                    (sets if is_late else plain).add(archive, info)
                    if plain.size > SLICE_BYTES and not is_whole:
                        yield plain.entries(path, rules)
                        plain.empty()
            stream.check_end()
        except (OSError, SgiError) as error:
            others.append(Lost(path, error))
        except (tarfile.TarError, ValueError) as error:
            message = f"{path}: the tar archive is damaged: {error}."
            others.append(Lost(path, CorruptImageError(message)))
        yield [*plain.entries(path, rules), *sets.entries(path, rules), *others]


def _left_out(
    path: str, archive: "tarfile.TarFile", info: "tarfile.TarInfo", rules: Rules, limit: int | None
) -> Entry | None:
    """What is not worth copying: a member that is too large, or large and not wanted."""
    name = f"{path}/{archives.tidy(info.name)}"
    if info.issparse():
        return Lost(name, SgiError(f"{name}: the member is {archives.SPARSE}."))
    if not info.isreg() or info.size <= min(SLACK, stream_ceiling(limit)):
        return None
    if reason := rules.why_not(archives.tidy(info.name)):
        return PassedOver(name, reason)
    if info.size <= stream_ceiling(limit):
        return None
    head = archive.fileobj.read(512)
    if not head.startswith(MAGICS) and not names.parse(name) and not signatures.signature_of(head):
        return PassedOver(name, f"the file is {signatures.describe(head)}")
    return Lost(name, LimitError(Message(f"{name}: it has {info.size:,} bytes. ", LIFT_LIMIT)))


class _Spool:
    """A plain tar archive in a temporary file."""

    def __init__(self, path: str) -> None:
        self.file, self.size = open(path, "wb"), 0  # noqa: SIM115

    def add(self, archive: "tarfile.TarFile", info: "tarfile.TarInfo") -> None:
        self.file.write(info.tobuf())
        left = info.size if info.isreg() else 0
        while left > 0 and (chunk := archive.fileobj.read(min(left, MOST_PIECE))):
            left -= self.file.write(chunk)
        if left:
            raise ValueError(f"it ends inside {info.name}")
        self.file.write(bytes(-self.file.tell() % 512))
        self.size = self.file.tell()

    def entries(self, shown_as: str, rules: Rules) -> list[Entry]:
        self.file.truncate(self.size)  # without a member that was cut off
        return list(archives.search(self.file.name, "tar", rules, shown_as)) if self.size else []

    def empty(self) -> None:
        self.size = self.file.seek(0)

    def close(self) -> None:
        self.file.close()


class _InOrder(io.RawIOBase):
    """What a wrapper holds, as a file that can only seek forwards."""

    def __init__(self, contents: Source) -> None:
        self.contents, self.position, self.last = contents, 0, b""

    def read(self, size: int = -1) -> bytes:
        if size > SLACK:
            raise ValueError(f"a header claims {size:,} bytes")
        self.contents.expect(size)
        self.last = bytes(self.contents.read(0, size))
        self.contents.advance(len(self.last))
        self.position += len(self.last)
        if len(self.last) < size and (fault := self.contents.fault):
            raise CorruptImageError(f"{self.contents.name}: {worded(fault)}.")
        return self.last

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = 0) -> int:
        while self.position < offset and self.read(min(offset - self.position, MOST_PIECE)):
            pass
        return self.position

    def check_end(self) -> None:
        """Reaches the checksum. tarfile would take a damaged header for the end."""
        end = self.position
        while self.last:
            if self.last.strip(b"\0") or self.position > end + SLACK:
                raise ValueError(f"what follows byte {end - 512} is neither a member nor padding")
            self.read(MOST_PIECE)
