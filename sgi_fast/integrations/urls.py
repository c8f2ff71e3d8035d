"""From local names and fsspec URLs to files, each with the file system that its own URL names."""

import errno
import os
import re
import tarfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from ..search import archives, images_in
from ..search.entries import Rules
from ..search.ordering import number_order
from ..streams.members import Member
from ..streams.opening import Place, Readable
from ..system.locks import Lock


class Remote(NamedTuple):
    system: AbstractFileSystem
    path: str


Location: TypeAlias = Place | Remote

_RULES = Rules(enters_matches=False)
_GLOB = re.compile(r"[*?\[]")
# Of a list, only the names that could stand for several files are looked at. It may be long.
_MAY_BE_SEVERAL = re.compile(r"[*?\[#%]|(^|[/\\])([^./\\]*|\.\.?)$")
_WEB = ("http://", "https://")


def locate(given: list[Place], storage: Mapping[str, object]) -> Iterator[Location]:
    """The files in the order given, and those of each place in number order."""
    systems: dict[object, AbstractFileSystem] = {}
    here = os.getcwd()  # a worker may stand elsewhere
    for each in given:
        if isinstance(each, Member):
            yield _from_anywhere(each, here)
            continue
        if "://" in each or "::" in each or each.startswith(("file:", "local:")):
            system, path = _location(each, storage, systems)
            if not isinstance(system, LocalFileSystem):
                yield from _remote(each, system, path)
                continue
        else:
            path = os.path.expanduser(each) if each.startswith("~") else each
        if len(given) == 1 or _MAY_BE_SEVERAL.search(path) or archives.is_named_as_one(path):
            yield from (_from_anywhere(found.place, here) for found in images_in(path, _RULES))
        else:
            yield os.path.join(here, path)


def _from_anywhere(place: Place, here: str) -> Place:
    if isinstance(place, str):
        return os.path.join(here, place)
    if os.path.isabs(place.extent.path):
        return place
    extent = place.extent._replace(path=os.path.join(here, place.extent.path))
    siblings = tuple(
        replace(each, extent=each.extent._replace(path=extent.path)) for each in place._siblings
    )
    return replace(place, extent=extent, _siblings=siblings)


def _remote(url: str, system: AbstractFileSystem, path: str) -> list[Remote]:
    pattern = path.partition("?")[0] if path.startswith(_WEB) else path
    if not _GLOB.search(pattern) or system.isfile(path):
        return [Remote(system, path)]
    is_hidden_wanted = pattern.rpartition("/")[2].startswith(".")
    matches = [
        name
        for name, info in system.glob(path, detail=True).items()
        # A link's own type says nothing.
        if (info["type"] == "file" or not system.isdir(name))
        and (is_hidden_wanted or not name.rpartition("/")[2].startswith("."))
    ]
    if not matches:
        raise FileNotFoundError(errno.ENOENT, "No file matches", url)
    return [Remote(system, match) for match in sorted(matches, key=number_order)]


def _location(
    url: str, storage: Mapping[str, object], systems: dict[object, AbstractFileSystem]
) -> Remote:
    """Files of one host or archive share a system: making one may index a whole archive."""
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
    """fsspec keeps a system from call to call, and with it the listings that it has made."""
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
    """For an archive on a web server that cannot give a part of it: the same, fetched whole."""
    chain, _, last = url.rpartition("::")
    if not chain.startswith(("zip://", "tar://")) or not last.startswith(_WEB) or "cache" in chain:
        return None
    return f"{chain}::simplecache::{last}"


def lacks_ranges(error: ValueError) -> bool:
    return "range requests" in str(error)  # fsspec's words for such a server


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
            file.raw.name = path  # type: ignore[attr-defined]  # some Pythons name the archive
        yield file


def _turn(system: AbstractFileSystem) -> AbstractContextManager[object]:
    """A tar archive has one file position, FTP one connection and a cache one index, so threads
    take turns."""
    layers = list(_layers(system))
    has_index = any(
        {"filecache", "blockcache", "cached"} & set(_protocols(each)) for each in layers
    )
    if not has_index and (layers[-1].async_impl or {"file", "zip"} & set(_protocols(layers[-1]))):
        return nullcontext()
    lock: Lock = vars(layers[-1]).setdefault("_sgi_fast_lock", Lock())
    return lock


def _layers(system: AbstractFileSystem) -> Iterable[AbstractFileSystem]:
    """It, and those below a cache or a folder."""
    while system is not None:
        yield system
        system = getattr(system, "fs", None)


def _protocols(system: AbstractFileSystem) -> tuple[str, ...]:
    protocol = type(system).protocol  # a cache passes most attributes on to the system below it
    return (protocol,) if isinstance(protocol, str) else tuple(protocol)
