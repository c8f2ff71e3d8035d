"""What messages call a source or a target."""

import gc
import os
import sys
from typing import TYPE_CHECKING

from .members import Member

if TYPE_CHECKING:
    import tarfile


def name_of(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return path_of(source)
    if hasattr(source, "read") or hasattr(source, "write") or hasattr(source, "fs"):
        return name_of_stream(source)
    return str(source) if isinstance(source, Member) or hasattr(source, "open") else "<bytes>"


def name_of_stream(stream: object) -> str:
    name = getattr(stream, "name", None) or getattr(stream, "path", None)  # fsspec has the latter
    if type(name) is not str:
        is_path = isinstance(name, str) or hasattr(name, "__fspath__")
        name = path_of(name) if name and is_path else "<stream>"
    return _TarMemberName.of(stream, name) if type(stream).__module__ == "tarfile" else name


def path_of(path: str | os.PathLike[str] | os.PathLike[bytes]) -> str:
    """A plain string. `str` would give the name of an enum's member, not its value."""
    return str.__str__(os.fsdecode(path))


class _TarMemberName(str):
    """Python 3.11 gives an open member its archive's name, and no way to the archive's index.

    Searching for that is slow, so it is left until a message is worded.
    """

    file: object
    offset: int

    @classmethod
    def of(cls, stream: object, name: str) -> str:
        part = getattr(stream, "raw", None)
        file, offset = getattr(part, "fileobj", None), getattr(part, "offset", None)
        if offset is None or getattr(part, "name", None) != getattr(file, "name", None):
            return name
        lazy = cls(name)
        lazy.file, lazy.offset = file, offset
        return lazy

    def __str__(self) -> str:
        archive, kind = str.__str__(self), sys.modules["tarfile"].TarFile
        archives: list[tarfile.TarFile] = [
            each for each in gc.get_objects() if issubclass(type(each), kind)
        ]
        for each in archives:
            if getattr(each, "fileobj", None) is self.file:
                for member in getattr(each, "members", []):
                    if member.offset_data == self.offset:
                        return f"{archive}/{member.name}".removeprefix("<stream>/")
        return f"{archive}, the member at byte {self.offset}"

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)
