"""Reads the files behind fsspec URLs, with nothing remembered from an earlier call."""

import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from threading import Lock
from typing import Any, NamedTuple

from fsspec.core import OpenFile, get_filesystem_class, url_to_fs

_PROTOCOL = re.compile(r"(?:^|::)(\w+)(?=://|::)")
# Threads can share these, and any asynchronous file system. They cannot share the file position of
# a tar archive, an FTP connection, or the index of a cache.
_THREAD_SAFE = ("file", "memory", "zip", "simplecache")
# By default, fsspec reads 5 MiB ahead and s3fs 50 MiB, even for the header of an archive's member.
# For a file outside an archive, `imread` turns that off when it needs only a part.
_READ_AHEAD = 256 << 10
_READ_AHEAD_OPTIONS = {"http": "block_size", "https": "block_size", "s3": "default_block_size"}

Options = Mapping[str, Any]


class Remote(NamedTuple):
    store_key: str
    path: str


class Store:
    """The file system that a URL names. Each process connects to it anew.

    `key` is the name of the Dask task that opens it.
    """

    def __init__(self, key: str, url: str, options: Options) -> None:
        self.key = key
        self.arguments = key, url, options
        is_safe = all(name in _THREAD_SAFE or _is_async(name) for name in _PROTOCOL.findall(url))
        self.turn = nullcontext() if is_safe else Lock()
        try:
            self.system = _connect(url, options)
        except ValueError:  # An archive on a web server without range requests must be downloaded.
            self.system = _connect("::simplecache::".join(url.rsplit("::", 1)), options)

    def __reduce__(self) -> Any:
        return Store, self.arguments


def _connect(url: str, given: Options) -> Any:
    """fsspec reuses file systems, and never checks their listings or cached files again.

    So we reuse only the client of a web server or object store, and let it keep no listings.
    """
    options, protocols = dict(given), _PROTOCOL.findall(url)
    for protocol in protocols:
        is_client = protocol == protocols[-1] and _is_async(protocol)
        ours: Any = {"use_listings_cache": False} if is_client else {"skip_instance_cache": True}
        if protocol in _READ_AHEAD_OPTIONS and protocols[:-1] in (["zip"], ["tar"]):
            ours[_READ_AHEAD_OPTIONS[protocol]] = _READ_AHEAD
        options[protocol] = ours | given.get(protocol, {})
    return url_to_fs(url, **options)[0]


def _is_async(protocol: str) -> Any:
    return get_filesystem_class(protocol).async_impl


def read_with(file: object, stores: Iterable[Store], read: Any, **options: Any) -> Any:
    """Calls a reading function with the file as a source that the library takes."""
    if not isinstance(file, Remote):
        return read(file, **options)
    [store] = (store for store in stores if store.key == file.store_key)
    with store.turn:
        try:
            return read(OpenFile(store.system, file.path), **options)
        except ValueError as error:
            # For a web server without range requests, fsspec has no error class of its own.
            if "streaming" not in str(error):
                raise
        with store.system.open(file.path, block_size=0) as stream:
            return read(stream, **options)
