"""Searches a zip or tar archive as if it had been unpacked into a folder."""

import errno
import fnmatch
import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from ..errors import LIFT_LIMIT, CorruptImageError, LimitError, Message, Option, SgiError
from ..formats.img import names
from ..streams.decompressors import compression_of
from ..streams.members import Member
from ..streams.sequential import stream_ceiling
from . import kinds
from .entries import Archive, Doubt, Entry, Found, Ignored, Lost, Rules, SpoolFull
from .listing.records import File, HardLink, NoFile, Unreadable, tidy
from .listing.tree import BrokenLink, Leaf, Refused, unpack
from .ordering import tree_order
from .spool import Spool
from .stores import Batch, Compressed, Files, InPlace, MemberStore

# An archive can hold a copy of itself, or millions of others, so both are limited.
_MOST_DEPTH = 4
_MOST_GROWTH = 100  # times the outermost's size, which inner archives may have beyond max_bytes
_LEAST_CHARGE = 64 << 10  # bytes that an inner archive counts for, however small it is
_FAILED_CHECKSUM = "its archive fails its checksum, so the pixels may be wrong."
_FRAME_NUMBER = re.compile(r"%[0-9]*d|(?:[0-9]+-[0-9]+)?[#@]+|\$F[0-9]*|<UDIM>|%\(UDIM\)d")

_Problem: TypeAlias = Leaf | Refused | HardLink  # a member that cannot be read


@dataclass
class _Allowance:
    """How many more bytes of inner archives may be copied out of one archive on disk."""

    left: float


def opened_up(entry: Entry, rules: Rules, spool: Spool | None) -> Generator[Entry, None, None]:
    """The entries in an archive. Any other entry is passed on as it is.

    Without a spool, a compressed tar and an archive inside another cannot be searched.
    """
    if not isinstance(entry, Archive):
        yield entry
        return
    try:
        most = stream_ceiling(rules.max_bytes) + _MOST_GROWTH * os.path.getsize(entry.path)
        yield from _search(entry, rules, spool, _Allowance(most))
    except (OSError, SgiError) as error:
        yield Lost(entry.name, error)


def _search(
    archive: Archive, rules: Rules, spool: Spool | None, allowance: _Allowance
) -> Iterator[Entry]:
    store: MemberStore
    if archive.kind != "compressed tar":
        store = InPlace(archive)
    elif spool:
        store = Compressed(archive, rules, spool)
    else:
        raise SgiError(_advice_to_decompress(archive.path))
    with closing(store):
        name, fault, damage = archive.name, store.checksum_fault, store.listing.damage
        if fault and not rules.salvages:
            advice = Message(Option("errors", "salvage"), " reads them all the same.")
            cause = f"{name}: {fault} Any of its members may be wrong, so none is read. "
            raise CorruptImageError(Message(cause, advice))
        yield from (Doubt(name, warning) for warning in store.listing.warnings)
        if fault:
            yield Doubt(name, f"{fault} Its images may be wrong, and some may be missing.")
        yield from _ArchiveSearch(archive, rules, store, spool, allowance).entries()
        if damage:
            raise CorruptImageError(f"{name}: {damage}")


def _advice_to_decompress(path: str) -> str:
    with open(path, "rb") as file:
        compression = compression_of(file.read(8)) or "lzma"
    program = {"compress": "gzip", "lzma": "xz"}.get(compression, compression)
    advice = (
        f"{path}: a compressed tar archive can be read only from start to end. Decompress it with "
        f"`{program} -dc < {shlex.quote(path)} > plain.tar`, and pass plain.tar to find."
    )
    if compression in ("compress", "lzma"):  # Python's tarfile cannot stream these.
        return f"{advice} The sgi-fast command reads it as it is."
    return (
        f'{advice} Or stream it: with tarfile.open(path, "r|*") as archive, pass iter_images '
        "(archive.extractfile(member) for member in archive if member.isfile())."
    )


class _ArchiveSearch:
    def __init__(
        self,
        archive: Archive,
        rules: Rules,
        store: MemberStore,
        spool: Spool | None,
        allowance: _Allowance,
    ) -> None:
        self.archive, self.rules, self.store = archive, rules, store
        self.spool, self.allowance = spool, allowance
        self.unpacked = unpack(store.listing.records, is_tar=archive.kind != "zip")
        self.leaves = self.unpacked.files
        self.files: Files = {
            name: leaf
            for name, leaf in self.leaves.items()
            if isinstance(leaf, File) and (rules.salvages or not leaf.is_cut)
        }
        self.sets = _possible_sets(self.files)
        # The archives inside this one that are to be searched, each with its named members.
        self.inner: dict[str, list[str]] = defaultdict(list)

    def entries(self) -> Iterator[Entry]:
        wanted: list[str] = []
        for each in self._named() if self.archive.members else self._all():
            if isinstance(each, str):
                wanted.append(each)
            else:
                yield each
        yield from self._images(wanted)
        for name, members in self.inner.items():
            try:
                yield from self._inner_archive(name, tuple(members))
            except (OSError, SgiError) as error:
                yield Lost(self.archive.shown(name), error)

    def _all(self) -> Iterator[str | Entry]:
        """Yields the name of each file that has to be opened, and an entry for everything else."""
        for name in self.unpacked.replaced:
            yield Ignored(self.archive.shown(name), "a later member of the same name replaces it")
        for name, problem in self.unpacked.refused:
            yield from self._unreadable(name, problem)
        for name in sorted(self.leaves, key=tree_order):
            if name not in self.files:
                yield from self._unreadable(name, self.leaves[name])
            elif reason := kinds.why_unopened(self.rules, *self.archive.relatives(name)):
                yield Ignored(self.archive.shown(name), reason)
            elif name in self.sets or not (other := self.store.ruled_out(name, self.files[name])):
                yield name
            else:
                yield from self._unless_entered(name, other)

    def _named(self) -> Iterator[str | Entry]:
        for given in self.archive.members:
            name = self._stored_name(given)
            if name in self.files and self._is_archive(name):
                self.inner.setdefault(name, [])
            elif name in self.leaves and (reason := self.rules.why_not(name.rpartition("/")[2])):
                yield Ignored(self.archive.shown(name), reason)
            elif name in self.leaves:
                yield name if name in self.files else self._lost(name, self.leaves[name])
            elif split := self._split_at_file(tidy(given)) or self._split_at_file(name):
                self.inner[split[0]].append(split[1])
            else:
                shown = self.archive.shown(given)
                yield Lost(shown, FileNotFoundError(errno.ENOENT, self._why_missing(name), shown))

    def _is_archive(self, name: str) -> bool:
        # A self-extracting zip is known only by its end, so its name has to count too.
        is_named = kinds.is_named_as_archive(name)
        return is_named or bool(self.store.kind_of(name, self.files[name]).archive)

    def _split_at_file(self, path: str) -> tuple[str, str] | None:
        """Splits a path that leads through an inner archive at that archive."""
        for slash in re.finditer("/", path):
            if (outer := self._stored_name(path[: slash.start()])) in self.files:
                return outer, path[slash.end() :]
        return None

    def _why_missing(self, name: str) -> str:
        """If the name is a folder, a glob or a numbered pattern, gives an `include` that works."""
        cause = "The archive has no such file"
        folder = f"{glob.escape(name)}/*" if name else "*"
        for pattern in folder, _FRAME_NUMBER.sub("*", name).replace("**/", "*"):
            if fnmatch.filter(self.files, pattern):
                advice = f". To take several of its files, pass {self.archive.name} with "
                return Message(cause, advice, Option("include", pattern))
        return cause

    def _stored_name(self, given: str) -> str:
        """The command prints some characters as escapes, and Windows users type backslashes."""
        for spelling in tidy(given), tidy(given.replace(os.sep, "/")):
            if spelling in self.leaves:
                return spelling
            if name := self._by_escaped_name.get(_escaped(spelling)):
                return name
        return self.unpacked.real_name(spelling)

    @cached_property
    def _by_escaped_name(self) -> dict[bytes, str]:
        return {_escaped(name): name for name in self.leaves}

    def _unreadable(self, name: str, leaf: _Problem) -> Iterator[Entry]:
        """Something that cannot be read is an error only if it may be, or hold, a wanted image."""
        shown, relatives = self.archive.shown(name), self.archive.relatives(name)
        if reason := kinds.why_unopened(self.rules, *relatives):
            yield Ignored(shown, reason)
            return
        kind, enters = self._likely_kind(name, leaf), self.rules.enters_archives
        holds_files = bool(kind.archive) or (enters and kinds.is_named_as_archive(name))
        if reason := self.rules.why_not(*relatives, holds_files=holds_files):
            yield Ignored(shown, reason)
        elif kind.format or (kind.archive and enters):
            yield self._lost(name, leaf)
        else:
            reason = f"the member is {_description(leaf)}"
            if isinstance(leaf, HardLink):  # Nothing shows what the missing file was.
                yield Doubt(shown, f"{reason}, so an image may be missing.")
            yield Ignored(shown, reason, archive=kind.archive)

    def _likely_kind(self, name: str, leaf: _Problem) -> kinds.Kind:
        match leaf:
            case NoFile():
                may_be_image = False
            # A file that is cut off has made the archive fail anyway.
            case BrokenLink() | HardLink() | File():
                may_be_image = kinds.is_named_as_image(name)
            case Unreadable(_, bytes(start)) if not names.parse(name):
                return kinds.kind_of_start(start).named(name)
            case Refused(File() as file) if not names.parse(name):
                return self.store.kind_of(name, file)
            case _:
                may_be_image = True
        return kinds.Kind("sgi" if may_be_image else None)

    def _lost(self, name: str, leaf: _Problem) -> Lost:
        shown = self.archive.shown(name)
        return Lost(shown, SgiError(f"{shown}: the member is {_description(leaf)}."))

    def _images(self, wanted: list[str]) -> Iterator[Entry]:
        limit = self.store.size_limit()
        for name in wanted:
            if (size := self.files[name].size) > limit:
                cause = Message(f"{self.archive.shown(name)}: it has {size:,} bytes. ", LIFT_LIMIT)
                yield Lost(self.archive.shown(name), LimitError(cause))
        # The other parts of an Img RGB image are needed even if the rules leave them out.
        needed = (part for name in wanted for part in self.sets.get(name, [name]))
        files = {name: self.files[name] for name in needed if self.files[name].size <= limit}
        for batch in self.store.batches(files):
            if isinstance(batch, SpoolFull):
                yield batch
                continue
            for name in filter(batch.__contains__, wanted):
                yield from self._unless_entered(name, self._image(self._with_set(name, batch)))

    def _with_set(self, name: str, batch: Batch) -> Member:
        siblings = tuple(batch[each] for each in self.sets.get(name, ()) if each in batch)
        return replace(batch[name], _siblings=siblings) if siblings else batch[name]

    def _image(self, member: Member) -> Found | Ignored:
        if self.archive.members:  # A member that is named is always taken, as a file is.
            format = kinds.kind_of(member).format if member.name in self.sets else None
            parts = kinds.parts_of(member, format)
            entry: Found | Ignored = Found(member, member.name.rpartition("/")[2], parts, True)
        else:
            entry = kinds.chosen(member, self.rules, *self.archive.relatives(member.name))
        if isinstance(entry, Ignored):
            return entry
        read = (self.files[part.name] for part in entry.parts if isinstance(part, Member))
        times = (file.modified_ns for file in read if file.modified_ns is not None)
        doubt = _FAILED_CHECKSUM if self.store.checksum_fault else None
        return entry._replace(modified_ns=max(times, default=None), doubt=doubt)

    def _unless_entered(self, name: str, entry: Found | Ignored) -> Iterator[Entry]:
        if isinstance(entry, Ignored) and entry.archive and self.rules.enters_archives:
            self.inner.setdefault(name, [])
        else:
            yield entry

    def _inner_archive(self, name: str, members: tuple[str, ...]) -> Iterator[Entry]:
        shown, file, spool = self.archive.shown(name), self.files[name], self.spool
        if not spool:
            raise SgiError(f"{shown}: it is inside another archive. Unpack the outer one first.")
        if self.archive.depth == _MOST_DEPTH:
            raise LimitError(
                f"{shown}: it is inside more than {_MOST_DEPTH} archives. "
                "Unpack the outermost first."
            )
        if (charge := max(file.size, _LEAST_CHARGE)) > self.allowance.left:
            cause = f"{shown}: the archives inside this one are too large or too many. "
            raise LimitError(Message(cause, LIFT_LIMIT))
        self.allowance.left -= charge
        if spool.size and not spool.has_room(file.size):
            yield SpoolFull()
            spool.empty()
        with spool.copy(self.store.pieces(name, file)) as path:
            if not (kind := kinds.archive_kind(path, name)):
                raise SgiError(f"{shown}: it is neither a zip nor a tar archive.")
            relative = self.archive.relatives(name)[0]
            if self.archive.members:
                relative = name.rpartition("/")[2]
            prefix = f"{relative}/" if self.rules.enters_archives else ""
            inner = Archive(path, kind, shown, prefix, members, self.archive.depth + 1)
            yield from _search(inner, self.rules, spool, self.allowance)


def _escaped(name: str) -> bytes:
    """Gives the same for a name and for that name as the command prints it, in any encoding."""
    return name.encode("unicode_escape").replace(b"\\\\", b"\\")


def _description(leaf: _Problem) -> str:
    """Completes "the member is ...", for a member that cannot be read."""
    match leaf:
        case NoFile(description) | Unreadable(description) | Refused(_, description):
            return description
        case BrokenLink() | HardLink():
            return "a link to no file of the archive"
    return "cut off by the end of the archive"


def _possible_sets(files: Iterable[str]) -> dict[str, list[str]]:
    """Each name that could make an Img RGB image with others, and all the names of that image."""
    by_stem: dict[str, list[str]] = defaultdict(list)
    for name in files:
        if set_name := names.parse(name):
            by_stem[set_name.stem].append(name)
    return {name: alike for alike in by_stem.values() if len(alike) > 1 for name in alike}
