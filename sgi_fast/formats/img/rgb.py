"""Img RGB images, which have four files: the attributes, and a plane for each colour."""

import errno
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple, final

from ...arrays import Bytes
from ...errors import CorruptImageError, LimitError, SgiError
from ...findings import Finding, damage, note, worded
from ...headers import ImgHeader
from ...kernels.jobs import Geometry
from ...options import ReadSettings
from ...streams import compressed
from ...streams.data import Data
from ...streams.inputs import CHUNK, SLACK, Input
from ...streams.opening import open_path_or_member
from ..raster import Raster, StoredImage
from . import attributes
from .fields import FIELDS_SIZE, is_padding, parse_size
from .names import SetName


@final
class FourFiles:
    """Opens the files of one image as they are needed, and closes them all."""

    def __init__(self, name: str, set_name: SetName, settings: ReadSettings) -> None:
        self.name, self.set_name, self.settings = name, set_name, settings
        self.files: list[Input] = []

    def open(self, path: str, plain_size: int | None = None) -> Input:
        """A plane has no header, so its first pixels may look like those of a compressed file."""
        file = open_path_or_member(self.set_name.place(path), self.settings)
        self.files.append(file)
        size = self.set_name.members[path].size if self.set_name.members else file.size
        if size == plain_size and not compressed.split_suffix(path)[1]:
            return file
        return compressed.decompressed(file, self.settings)

    def close(self) -> None:
        while self.files:
            self.files.pop().close()


class _Planes(Data):
    """The three planes end to end. A plane that is too short ends in black."""

    def __init__(self, name: str, planes: list[Data], plane_size: int) -> None:
        self.name, self.planes, self.plane_size = name, planes, plane_size
        self.size = 3 * plane_size

    def read(self, offset: int, size: int) -> Bytes:
        end, pieces = min(offset + size, self.size), []
        while offset < end:
            channel, at = divmod(offset, self.plane_size)
            count, plane = min(end - offset, self.plane_size - at), self.planes[channel]
            piece = bytes(plane.read(at, count))
            if len(piece) < min(
                count, plane.size - at
            ):  # The file has shrunk, so its rows are cut.
                break
            pieces.append(piece.ljust(count, b"\0"))
            offset += count
        return b"".join(pieces)


class StoredRgb(NamedTuple):
    name: str
    geometry: Geometry
    associated: bytes
    paths: tuple[str, ...]  # of the planes
    notes: tuple[Finding, ...]

    def header(self) -> ImgHeader:
        return ImgHeader(
            "img-rgb", self.geometry.width, self.geometry.height, 3, 0, self.associated
        )

    def locate(self, data: Data) -> Raster:
        return Raster(self, data, b"", 0, notes=self.notes)


def take_planes(stored: StoredImage, files: FourFiles) -> Raster:
    """Reads and checks the three files that hold the pixels."""
    assert isinstance(stored, StoredRgb)
    width, height = stored.geometry.width, stored.geometry.height
    planes = [files.open(path, width * height) for path in stored.paths]
    findings = [finding for plane in planes for finding in _check_plane(plane, width, height)]
    if packed := [os.path.basename(plane.name) for plane in planes if plane.compression]:
        findings.append(note("wrapped", f"compressed: {', '.join(packed)}"))
    data = _Planes(stored.name, [plane.data() for plane in planes], width * height)
    return replace(
        stored.locate(data),
        damage=tuple(finding for finding in findings if finding.severity == "damage"),
        notes=stored.notes + tuple(finding for finding in findings if finding.severity == "note"),
    )


def parse(files: FourFiles, paths: Mapping[str, str] | None = None) -> StoredRgb:
    """`paths` gives the files by their letters, if they are not under their own names."""
    path_of = paths.__getitem__ if paths else partial(find, files.set_name)
    geometry, associated, notes = _read_attributes(files, path_of("a"))
    return StoredRgb(files.name, geometry, associated, tuple(map(path_of, "rgb")), tuple(notes))


def has_attributes(files: FourFiles) -> bool:
    try:
        _read_attributes(files, find(files.set_name, "a"))
    except (SgiError, OSError):
        return False
    return True


def is_plane_of(set_name: SetName, attribute_path: str, path: str) -> bool:
    """Whether the attributes parse and the file has their size. A name alone proves nothing."""
    with closing(FourFiles(path, set_name, ReadSettings(max_bytes=1 << 30))) as files:
        try:
            geometry, _, _ = _read_attributes(files, attribute_path)
            width, height = geometry.width, geometry.height
            findings = _check_plane(files.open(path, width * height), width, height)
        except (SgiError, PermissionError, IsADirectoryError):
            return False
    return all(finding.severity == "note" for finding in findings)


def _read_attributes(files: FourFiles, path: str) -> tuple[Geometry, bytes, list[Finding]]:
    file = files.open(path)
    data = bytes(file.read(0, SLACK))
    if len(data) == SLACK:
        raise LimitError(f"{path}: attributes have a limit of {SLACK:,} bytes.")
    if file.fault:
        raise CorruptImageError(f"{path}: {worded(file.fault)}.")
    data, notes = attributes.clean(data)
    return Geometry(*parse_size(path, data), 3), data[FIELDS_SIZE:], notes


def _check_plane(plane: Input, width: int, height: int) -> list[Finding]:
    size, name = width * height, os.path.basename(plane.name)
    plane.expect(size)
    surplus = plane.read(size, CHUNK // 4)
    plane.finish()
    fault = plane.fault
    findings = [replace(fault, message=f"{fault.message} of {name}")] if fault else []
    needed = f"the {size} bytes that {width}x{height} needs"
    if plane.size < size:
        findings.append(damage("truncated", f"{name} has {plane.size} of {needed}"))
    elif not is_padding(surplus):
        findings.append(damage("size-mismatch", f"{name} has more than {needed}"))
    elif surplus:
        findings.append(note("trailing-bytes", f"padding follows the pixels of {name}"))
    return findings


def find(set_name: SetName, letter: str) -> str:
    path = set_name.find(letter)
    if path is None:
        message = "No such file, compressed or plain, to complete the Img RGB image"
        raise FileNotFoundError(errno.ENOENT, message, set_name._replace(suffix="").sibling(letter))
    return path
