"""RGB images in four files: the attributes, and a plane each of red, green and blue."""

import errno
import os
from collections.abc import Iterator
from dataclasses import replace

from ..arrays import Array
from ..errors import LimitError, SgiError
from ..findings import Finding, damage, note
from ..kernels import Kernels
from ..raster import Raster
from ..streams import wrappers
from ..streams.opening import open_path, stream_ceiling
from ..streams.sources import CHUNK, SLACK, RandomAccessSource, Source
from . import attributes
from .header import FIELDS_SIZE, ImgHeader, check_size, is_padding, parse_size
from .names import Member


class _Planes(RandomAccessSource):
    """The planes end to end, from byte 1. One that is too short ends in black."""

    def __init__(self, name: str, plane_size: int) -> None:
        self.name, self.plane_size, self.size = name, plane_size, 1 + 3 * plane_size
        self.planes: list[Source] = []

    def read_some(self, offset: int, buffer: memoryview) -> int:
        channel, at = divmod(offset - 1, self.plane_size)
        count = min(len(buffer), self.plane_size - at, CHUNK // 4)
        plane = self.planes[channel]
        data = plane.read(at, count)
        if at + count > plane.size:
            data = data.ljust(count, b"\0")
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        for plane in self.planes:
            plane.close()


class RgbRaster(Raster):
    channels = 3
    first_byte = 1
    source: _Planes

    def __init__(self, name: str, member: Member, attribute_file: Source, max_bytes: int | None):
        data = attribute_file.read(0, SLACK)
        if len(data) == SLACK:
            raise LimitError(f"{attribute_file.name}: attributes have a limit of {SLACK:,} bytes.")
        self.damage = _wrapper_damage(attribute_file)
        self.attributes, self.oddities = attributes.clean(data)
        self.width, self.height = parse_size(attribute_file.name, self.attributes)
        self.paths = [find(member, letter) for letter in "rgb"]
        self.max_bytes = max_bytes
        self.source = _Planes(name, self.width * self.height)

    def header(self) -> ImgHeader:
        return ImgHeader("img-rgb", self.width, self.height, 3, 0, self.attributes[FIELDS_SIZE:])

    def locate_rows(self) -> None:
        size, planes = self.width * self.height, self.source.planes
        for path in self.paths:
            planes.append(plane := open_path(path, self.max_bytes, whole=False))
            # A plane has no header, so its first pixels may look like a wrapper's magic number.
            plain = plane.size == size and not wrappers.split_suffix(path)[1]
            if not plain and (wrapper := wrappers.wrapper_of(plane.read(0, 8))):
                planes[-1] = plane = wrappers.unwrap(plane, wrapper, stream_ceiling(self.max_bytes))
            plane.expect(size)
            surplus = plane.read(size, CHUNK // 4)
            plane.finish()
            self.damage += _wrapper_damage(plane)
            sizes = f"the {size} bytes that {self.width}x{self.height} needs"
            if plane.size < size:
                message = f"truncated: {os.path.basename(path)} has {plane.size} of {sizes}"
                self.damage.append(damage("truncated", message))
            elif not is_padding(surplus):
                message = f"{os.path.basename(path)} has more than {sizes}"
                self.damage.append(damage("size-mismatch", message))
            elif surplus:
                message = f"padding follows the pixels of {os.path.basename(path)}"
                self.oddities.append(note("trailing-bytes", message))

    def notes(self, kernels: Kernels) -> Iterator[Finding]:
        yield from self.oddities
        if wrapped := [os.path.basename(p.name) for p in self.source.planes if p.wrapper]:
            yield note("wrapped", f"compressed: {', '.join(wrapped)}")


def _wrapper_damage(file: Source) -> list[Finding]:
    if not file.fault:
        return []
    return [replace(file.fault, message=f"{file.fault.message} of {os.path.basename(file.name)}")]


def find(member: Member, letter: str) -> str:
    path = member.find(letter)
    if path is None:
        message = "No such file, compressed or plain, to complete the Img RGB image"
        raise FileNotFoundError(errno.ENOENT, message, member._replace(suffix="").sibling(letter))
    return path


def encode(name: str, image: Array, associated: bytes) -> dict[str, bytes]:
    """Each file's contents, by its letter. `image` is (height, width, channels) of uint8."""
    height, width, channels = image.shape
    check_size(name, width, height)
    if channels != 3:
        raise SgiError(f"{name}: Img RGB takes three channels, and the image has {channels}.")
    if FIELDS_SIZE + len(associated) >= SLACK:
        raise LimitError(f"{name}: attributes have a limit of {SLACK:,} bytes.")
    planes = {letter: image[:, :, channel].tobytes() for channel, letter in enumerate("rgb")}
    return {**planes, "a": attributes.encode(width, height, associated)}
