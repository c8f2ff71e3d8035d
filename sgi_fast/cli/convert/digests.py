"""The SHA-256 hashes of inputs, outputs and pixels, for the record."""

import io
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import IO

import numpy as np

from ...arrays import UINT8, Array, Bytes
from ...formats.detect import Opened
from ...options import ReadSettings
from ...search.entries import Found
from ...streams.data import MOST_PIECE
from ...streams.inputs import SLACK
from ...streams.lent import open_lent
from ...streams.members import Member
from ...streams.opening import PathOrMember, open_path_or_member
from .. import inputs


class Hash:
    def __init__(self) -> None:
        import hashlib  # Importing it takes 10 ms, and most conversions do not need it.

        self.state = hashlib.sha256()

    def update(self, data: Bytes) -> None:
        self.state.update(data)

    def update_samples(self, samples: Array) -> None:
        """Hashes the samples in C order and little-endian, as any other reader can."""
        ordered = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
        self.update(ordered.reshape(-1).view(UINT8).data)

    def hex(self) -> str:
        return self.state.hexdigest()


def of_file(path: str) -> str:
    digest = Hash()
    with open(path, "rb", buffering=0) as file:
        while chunk := file.read(MOST_PIECE):
            digest.update(chunk)
    return digest.hex()


def _of_input(place: PathOrMember, settings: ReadSettings) -> str | None:
    """Hashes a file's bytes as they are stored, or an archive member's bytes as they unpack."""
    digest, done = Hash(), 0
    with closing(open_path_or_member(place, settings, in_part=True)) as source:
        while chunk := source.read_some(0, MOST_PIECE):
            digest.update(chunk)
            source.advance(len(chunk))
            if (done := done + len(chunk)) > source.ceiling:
                return None
    return None if source.fault else digest.hex()


def is_file(image: Found) -> bool:
    """Whether the input can be read more than once."""
    if isinstance(image.place, Member):
        return True
    return image != inputs.STDIN and os.path.isfile(image.place)


def open_hashed(
    image: Found, settings: ReadSettings, files: ExitStack, hashes: Callable[[], dict[str, str]]
) -> Opened:
    """Opens the input, and adds its hash to `hashes()`. A pipe's hash comes as `files` closes."""
    name = str(image.place)
    if is_file(image):
        for part in image.parts:
            if digest := _of_input(part, settings):
                hashes()[str(part)] = digest
        return inputs.opened(image, settings)
    if image == inputs.STDIN and not sys.stdin:
        return inputs.opened(image, settings)  # which says that it is closed
    tee = _Tee(sys.stdin.buffer if image == inputs.STDIN else files.enter_context(open(name, "rb")))  # noqa: SIM115

    def note_hash(error_kind: object, *_: object) -> None:
        if not error_kind and (digest := tee.hash_of_all()):
            hashes()[name] = digest

    buffered = files.enter_context(io.BufferedReader(tee))
    files.push(note_hash)
    return open_lent(name, buffered, settings, in_part=False)


class _Tee(io.RawIOBase):
    """A pipe can be read only once, so it is hashed on the way."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self.pipe, self.digest = pipe, Hash()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        chunk = getattr(self.pipe, "read1", self.pipe.read)(len(buffer))
        self.digest.update(chunk)
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def hash_of_all(self) -> str | None:
        """Reads to the end of the pipe. Returns None if that end is not in sight."""
        for _ in range(SLACK >> 12):
            if not self.read(1 << 12):
                return self.digest.hex()
        return None
