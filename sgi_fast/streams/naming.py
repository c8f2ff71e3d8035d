"""What messages call a source or a target."""

import os

from .members import Member


def name_of(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return path_of(source)
    if hasattr(source, "read") or hasattr(source, "write") or hasattr(source, "fs"):
        return name_of_stream(source)
    has_name = isinstance(source, Member) or (hasattr(source, "open") and not is_buffer(source))
    return str(source) if has_name else "<bytes>"


def is_buffer(source: object) -> bool:
    try:
        memoryview(source).release()  # type: ignore[arg-type]
    except TypeError:
        return False
    return True


def name_of_stream(stream: object) -> str:
    name = getattr(stream, "name", None) or getattr(stream, "path", None)  # fsspec uses `path`.
    if type(name) is not str:
        is_path = name and (isinstance(name, str) or hasattr(name, "__fspath__"))
        name = path_of(name) if name and is_path else "<stream>"
    return _tar_member_name(stream, name) if type(stream).__module__ == "tarfile" else name


def path_of(path: str | os.PathLike[str] | os.PathLike[bytes]) -> str:
    """The path as a plain str. For an enum's member, `str` would give its name, not its value."""
    return str.__str__(os.fsdecode(path))


def _tar_member_name(stream: object, name: str) -> str:
    """Python 3.11 gives an open member its archive's name, and no way to find its own."""
    part = getattr(stream, "raw", None)
    archive, offset = getattr(part, "fileobj", None), getattr(part, "offset", None)
    if offset is None or getattr(part, "name", None) != getattr(archive, "name", None):
        return name
    return f"{name}, the member at byte {offset}"
