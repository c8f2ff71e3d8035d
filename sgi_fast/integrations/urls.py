"""Turns paths and fsspec URLs into files, each with the file system that its own URL names."""

import errno
import os
import pickle
import tarfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import cloudpickle
import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from ..search.entries import number_order
from ..search.paths import WILDCARD
from ..streams.members import Member
from ..streams.opening import PathOrMember, Readable
from ..system.locks import Lock
from .local_names import LocalNames, may_exist_later

_WEB = ("http://", "https://")
# The file systems that this process's tasks hold. The key has the process's id, because a forked
# child must not share an archive's file position with its parent.
_unpickled: WeakValueDictionary[tuple[int, str], AbstractFileSystem] = WeakValueDictionary()


class Remote(NamedTuple):
    system: AbstractFileSystem
    path: str

    def __reduce__(self) -> tuple[object, ...]:
        """Lets a worker's tasks share one file system.

        Unpickling the file system of an archive lists all its members. If every task did that, the
        time would grow with the square of the number of files.
        """
        attributes = _own_attributes(self.system)
        if "_sgi_fast_pickle" not in attributes:
            attributes["_sgi_fast_pickle"] = uuid.uuid4().hex, cloudpickle.dumps(self.system)
        return _unpickled_remote, (*attributes["_sgi_fast_pickle"], self.path)


def _unpickled_remote(token: str, pickled: bytes, path: str) -> Remote:
    key = os.getpid(), token
    if (system := _unpickled.get(key)) is None:
        _unpickled[key] = system = pickle.loads(pickled)
        # A scheduler pickles the task again, to send it to a worker.
        _own_attributes(system)["_sgi_fast_pickle"] = token, pickled
    return Remote(system, path)


def _own_attributes(system: AbstractFileSystem) -> dict[str, Any]:
    """`vars` would not do, because a cache forwards it to the file system that it wraps."""
    attributes: dict[str, Any] = object.__getattribute__(system, "__dict__")
    return attributes


Location: TypeAlias = PathOrMember | Remote


def locate(given: list[PathOrMember], storage: Mapping[str, object]) -> Iterator[Location]:
    """Yields the files in the order given, and the matches of each glob in number order."""
    systems: dict[object, AbstractFileSystem] = {}
    local = LocalNames(is_list=len(given) > 1)
    for each in given:
        if isinstance(each, Member):
            yield each
        elif "://" in each or "::" in each or each.startswith(("file:", "local:")):
            system, path = _location(each, storage, systems)
            is_local = isinstance(system, LocalFileSystem)
            yield from local.files(path) if is_local else _remote(each, system, path)
        else:
            yield from local.files(os.path.expanduser(each) if each.startswith("~") else each)


def _remote(url: str, system: AbstractFileSystem, path: str) -> list[Remote]:
    pattern = path.partition("?")[0] if path.startswith(_WEB) else path
    if not WILDCARD.search(pattern) or system.isfile(path):
        return [Remote(system, path)]
    is_hidden_wanted = pattern.rpartition("/")[2].startswith(".")
    matches = [
        name
        for name, info in system.glob(path, detail=True).items()
        # A link's own type does not say whether it leads to a folder.
        if (info["type"] == "file" or not system.isdir(name))
        and (is_hidden_wanted or not name.rpartition("/")[2].startswith("."))
    ]
    if not matches and may_exist_later(path):
        return [Remote(system, path)]
    if not matches:
        raise FileNotFoundError(errno.ENOENT, "No file matches", url)
    return [Remote(system, match) for match in sorted(matches, key=number_order)]


def _location(
    url: str, storage: Mapping[str, object], systems: dict[object, AbstractFileSystem]
) -> Remote:
    """Files of one host or archive share a file system, since making one may list an archive."""
    inner, _, outer = url.partition("::")
    protocol, path = fsspec.core.split_protocol(inner)
    if outer and not (protocol and path):  # as in simplecache::s3://, whose path comes later
        return _fresh(url, storage, systems)
    host = protocol and fsspec.get_filesystem_class(protocol)._get_kwargs_from_urls(inner)
    key = protocol, repr(host), outer
    if key not in systems:
        systems[key] = _fresh(url, storage, systems).system
    return Remote(systems[key], systems[key]._strip_protocol(inner))


def _fresh(
    url: str, storage: Mapping[str, object], systems: dict[object, AbstractFileSystem]
) -> Remote:
    """Clears the listings that fsspec keeps between calls, so that new files are seen."""
    try:
        system, path = fsspec.core.url_to_fs(url, **storage)
    except Exception:
        whole = _without_ranges(url)
        if not whole:
            raise
        system, path = fsspec.core.url_to_fs(whole, **storage)
    if system not in systems:
        systems[system] = system
        for layer in _layers(system):
            layer.invalidate_cache()
    return Remote(system, path)


def _without_ranges(url: str) -> str | None:
    """For an archive on a web server, returns a URL that needs no range requests."""
    chain, _, last = url.rpartition("::")
    if not chain.startswith(("zip://", "tar://")) or not last.startswith(_WEB) or "cache" in chain:
        return None
    return f"{chain}::simplecache::{last}"


def lacks_ranges(error: ValueError) -> bool:
    return "range requests" in str(error)  # fsspec has no error class for such a server.


@contextmanager
def opened(location: Location, ranges: bool) -> Iterator[Readable]:
    """Without `ranges`, a web server is asked for the whole file, which any server can give."""
    if not isinstance(location, Remote):
        yield location
        return
    system, path = location
    whole = {"block_size": 0} if "http" in _protocols(system) and not ranges else {}
    with _turn(system), system.open(path, "rb", **whole) as file:
        if isinstance(file, tarfile.ExFileObject):
            file.raw.name = path  # type: ignore[attr-defined]  # It may be the archive's name.
        yield file


def _turn(system: AbstractFileSystem) -> AbstractContextManager[object]:
    """Returns a lock if threads cannot use the file system at once.

    A tar archive has one file position, FTP has one connection, and a cache has one index.
    """
    layers = list(_layers(system))
    has_index = any(
        {"filecache", "blockcache", "cached"} & set(_protocols(each)) for each in layers
    )
    if not has_index and (layers[-1].async_impl or {"file", "zip"} & set(_protocols(layers[-1]))):
        return nullcontext()
    lock: Lock = _own_attributes(layers[-1]).setdefault("_sgi_fast_lock", Lock())
    return lock


def _layers(system: AbstractFileSystem) -> Iterable[AbstractFileSystem]:
    """Yields the file system, and those that it wraps if it is a cache or a folder."""
    while system is not None:
        yield system
        system = getattr(system, "fs", None)


def _protocols(system: AbstractFileSystem) -> tuple[str, ...]:
    protocol = type(
        system
    ).protocol  # A cache forwards most attributes to the system that it wraps.
    return (protocol,) if isinstance(protocol, str) else tuple(protocol)
