"""The SHA-256 of inputs and outputs, for the record."""

import hashlib
import io
from contextlib import closing
from typing import IO

from ...options import ReadSettings
from ...streams.data import MOST_PIECE
from ...streams.inputs import SLACK
from ...streams.opening import Place, open_place


def of_place(place: Place, settings: ReadSettings) -> str | None:
    """Of a file's bytes as they are stored, or of a member's as they unpack."""
    digest, done = hashlib.sha256(), 0
    with closing(open_place(place, settings, in_part=True)) as source:
        while chunk := source.read_some(0, MOST_PIECE):
            digest.update(chunk)
            source.advance(len(chunk))
            if (done := done + len(chunk)) > source.ceiling:
                return None
    return None if source.fault else digest.hexdigest()


class Tee(io.RawIOBase):
    """A pipe can be read only once, so it is summed on the way."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self.pipe, self.digest = pipe, hashlib.sha256()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        chunk = getattr(self.pipe, "read1", self.pipe.read)(len(buffer))
        self.digest.update(chunk)
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def of_all(self) -> str | None:
        """None if what follows the images has no end in sight."""
        for _ in range(SLACK >> 12):
            if not self.read(1 << 12):
                return self.digest.hexdigest()
        return None
