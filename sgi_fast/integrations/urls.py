"""From globs and fsspec URLs to files, each with the file system that its own URL names."""

import re
import tarfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ..search.ordering import number_order
from ..streams.opening import Readable


class Location(NamedTuple):
    system: Any
    path: str


def locate(urls: Iterable[str], storage: Mapping[str, Any]) -> Iterator[Location]:
    """The files in the order of the URLs, and each glob's matches in number order."""
    systems: dict[object, Any] = {}
    for url in urls:
        system, path = _location(url, storage, systems)
        if not _is_glob(system, path):
            yield Location(system, path)
            continue
        found = system.glob(path, detail=True)
        matches = [name for name, info in found.items() if not _is_folder(system, name, info)]
        if not matches and "*" not in path:
            matches = [path]  # perhaps a missing take[1].rgb, which must not go unnoticed
        yield from (Location(system, match) for match in sorted(matches, key=number_order))


def _location(url: str, storage: Mapping[str, Any], systems: dict[object, Any]) -> Location:
    """Files of one host or archive share a system: making one may index a whole archive."""
    inner, _, outer = url.partition("::")
    protocol, path = fsspec.core.split_protocol(inner)
    if outer and not (protocol and path):  # as in simplecache::s3://, whose path comes later
        return Location(*fsspec.core.url_to_fs(url, **storage))
    host = protocol and fsspec.get_filesystem_class(protocol)._get_kwargs_from_urls(inner)
    key = protocol, repr(host), outer
    if key not in systems:
        systems[key] = fsspec.core.url_to_fs(url, **storage)[0]
    return Location(systems[key], systems[key]._strip_protocol(inner))


def _is_glob(system: Any, path: str) -> bool:
    pattern = path.partition("?")[0] if path.startswith(("http://", "https://")) else path
    return bool(re.search(r"[*?\[]", pattern)) and not system.isfile(path)


def _is_folder(system: Any, name: str, info: Mapping[str, Any]) -> bool:
    return bool(info["type"] != "file" and system.isdir(name))  # a link's own type says nothing


def is_local(location: Location) -> bool:
    return isinstance(location.system, LocalFileSystem)


@contextmanager
def opened(location: Location, ranges: bool) -> Iterator[Readable]:
    """Without `ranges`, a web server is asked for the whole file, which any server can give."""
    system, path = location
    if is_local(location):
        yield path  # faster, and lets an Img RGB image find its other three files
        return
    whole = {"block_size": 0} if "http" in _protocols(system) and not ranges else {}
    with _turn(system), system.open(path, "rb", **whole) as file:
        if isinstance(file, tarfile.ExFileObject):
            file.raw.name = path  # type: ignore[attr-defined]  # some Pythons name the archive
        yield file


def _turn(system: Any) -> AbstractContextManager[object]:
    """A tar archive has one file position and FTP one connection, so threads take turns."""
    while getattr(system, "fs", None) is not None:  # a cache or a folder over another system
        system = system.fs
    if system.async_impl or {"file", "zip"} & set(_protocols(system)):
        return nullcontext()
    lock: threading.Lock = vars(system).setdefault("_sgi_fast_lock", threading.Lock())
    return lock


def _protocols(system: Any) -> tuple[str, ...]:
    return (system.protocol,) if isinstance(system.protocol, str) else tuple(system.protocol)
