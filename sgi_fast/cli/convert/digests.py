"""The SHA-256 hashes of inputs, outputs and pixels, for the record."""

import hashlib
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...arrays import UINT8, Array
from ...options import ReadSettings
from ...search.entries import Found
from ...sources import Place, open_source
from ...sources.kinds import PIECE, SLACK, Source
from .. import inputs


def little_endian(samples: Array) -> memoryview:
    """The samples as they are hashed: in C order and little-endian, as any other reader can."""
    ordered = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
    return ordered.reshape(-1).view(UINT8).data


def of_file(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def of_input(place: Place, settings: ReadSettings) -> str | None:
    """Hashes a file's bytes as they are stored, or an archive member's bytes as they unpack."""
    digest, done = hashlib.sha256(), 0
    with open_source(place, settings, in_part=True) as source:
        while chunk := source.next_piece(done, PIECE):
            digest.update(chunk)
            if (done := done + len(chunk)) > source.ceiling:
                return None
    return None if source.fault else digest.hexdigest()


def open_hashed(
    image: Found, settings: ReadSettings, files: ExitStack, hashes: dict[str, str]
) -> Source:
    """Opens the input, and adds its hash to `hashes`. A pipe's hash comes as `files` closes."""
    name = str(image.place)
    if inputs.size_on_disk(image.place) is not None:
        hashes |= {str(part): sum for part in image.parts if (sum := of_input(part, settings))}
        return inputs.opened(image, settings)
    tee = _Tee(inputs.standard_input() if name == "-" else files.enter_context(open(name, "rb")))  # noqa: SIM115

    @files.push
    def note_hash(error_kind: object, *_: object) -> None:
        """Reads to the end of the pipe, if that end is in sight."""
        if not error_kind and not all(tee.read(1 << 12) for _ in range(SLACK >> 12)):
            hashes[name] = tee.digest.hexdigest()

    (source := open_source(tee, settings)).name = name
    return source


class _Tee:
    """A pipe can be read only once, so it is hashed on the way."""

    def __init__(self, pipe: Any) -> None:
        self.pipe, self.digest = pipe, hashlib.sha256()

    def read(self, size: int) -> bytes:
        chunk: bytes = self.pipe.read1(size)
        self.digest.update(chunk)
        return chunk
