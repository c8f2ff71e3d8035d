"""Searches a zip or tar archive as if it had been unpacked into a folder."""

import errno
import fnmatch
import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

from ..errors import CorruptImageError, Message, Option, SgiError
from ..formats import img_rgb
from ..kernels.jobs import Extent
from ..sources.compressed import compression_of
from ..sources.members import Member
from . import kinds
from .entries import Archive, Doubt, Entry, Found, Ignored, Key, Lost, Rules, number_order
from .listing import File, Link, Listing, Record, TarLister, Unreadable, list_zip, tidy
from .sequences import composed

_Node: TypeAlias = "File | Link | Unreadable | _Branch"
_Branch: TypeAlias = dict[str, _Node]

_MOST_LINKS = 40  # in one path, as on Linux
_MOST_STEPS = 4096  # in one path with all its links, which bounds the time
_NO_TARGET = "a link to no file of the archive"
_FRAME_NUMBER = re.compile(r"%[0-9]*d|(?:[0-9]+-[0-9]+)?[#@]+|\$F[0-9]*|<UDIM>|%\(UDIM\)d")


def opened_up(entry: Entry, rules: Rules) -> Iterator[Entry]:
    """The entries in a zip or an uncompressed tar. Any other entry is passed on as it is."""
    if not isinstance(entry, Archive):
        yield entry
        return
    try:
        if entry.kind == "compressed tar":
            raise SgiError(_advice_to_decompress(entry.path))
        yield from ArchiveSearch(entry, rules, listed(entry, rules)).entries()
    except (OSError, SgiError) as error:
        yield Lost(entry.name, error)


def listed(archive: Archive, rules: Rules) -> Listing:
    path = os.path.realpath(archive.path)  # A member must stay readable after os.chdir.
    if archive.kind == "zip":
        return list_zip(path)
    with open(path, "rb") as file:
        return TarLister(file, path, os.path.getsize(path)).list(rules.salvages)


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


class ArchiveSearch:
    """The command overrides `images` and `inner_archive`, to copy what cannot be read in place."""

    def __init__(self, archive: Archive, rules: Rules, listing: Listing) -> None:
        self.archive, self.rules, self.listing = archive, rules, listing
        self.tree = _Tree(listing.records, is_tar=archive.kind != "zip")
        self.leaves = dict(self.tree.leaves())
        self.files = {name: leaf for name, leaf in self.leaves.items() if isinstance(leaf, File)}
        self.sets = _possible_sets(self.files)
        # The archives inside this one that are to be searched, each with its named members.
        self.inner: dict[str, list[str]] = defaultdict(list)

    def entries(self) -> Iterator[Entry]:
        archive, wanted = self.archive, []
        yield from (Doubt(archive.name, warning) for warning in self.listing.warnings)
        if damage := self.listing.damage:
            yield Lost(archive.name, CorruptImageError(f"{archive.name}: {damage}"))
        for each in self._named() if archive.members else self._all():
            if isinstance(each, str):
                wanted.append(each)
            else:
                yield each
        yield from self.images(wanted, {})
        for name, members in self.inner.items():
            try:
                yield from self.inner_archive(name, tuple(members))
            except (OSError, SgiError) as error:
                yield Lost(archive.shown(name), error)

    def images(self, wanted: list[str], copies: dict[File, Extent]) -> Iterator[Entry]:
        """Decides about these files. Those that have no copy are read where they are."""
        rules = self.rules
        for name in wanted:
            siblings = tuple(self.member(each, copies) for each in self.sets.get(name, ()))
            member = self.member(name, copies, siblings)
            kind = kinds.kind_of(member) if siblings else self._kind(name, self.files[name])
            relatives = self.archive.relatives(name)
            if self.archive.members:  # A member that is named is always taken, as a file is.
                yield self._dated(kinds.found(member, name.rpartition("/")[2], kind, is_named=True))
            elif ignored := kinds.passed_over(str(member), kind, member, rules, *relatives):
                yield from self._unless_entered(name, ignored)
            else:
                yield self._dated(kinds.found(member, relatives[0], kind))

    def inner_archive(self, name: str, members: tuple[str, ...]) -> Iterator[Entry]:
        shown = self.archive.shown(name)
        raise SgiError(f"{shown}: it is inside another archive. Unpack the outer one first.")

    def member(
        self,
        name: str,
        copies: dict[File, Extent],
        siblings: tuple[Member, ...] = (),
        file: File | None = None,
    ) -> Member:
        file = file or self.files[name]
        extent = copies.get(file, file.extent)
        return Member(self.archive.name, name, file.size, extent, file.method, file.crc, siblings)

    def _kind(self, name: str, file: File) -> kinds.Kind:
        return (file.kind or kinds.kind_of_start(self.member(name, {}, file=file))).named(name)

    def _dated(self, image: Found) -> Found:
        files = [self.files[part.name] for part in image.parts if isinstance(part, Member)]
        times = [file.modified_ns for file in files if file.modified_ns is not None]
        return image._replace(modified_ns=max(times, default=None))

    def _all(self) -> Iterator[str | Entry]:
        """Yields the name of each file that has to be opened, and an entry for everything else."""
        archive, rules = self.archive, self.rules
        for name in self.tree.replaced:
            yield Ignored(archive.shown(name), "a later member of the same name replaces it")
        for name, node, cause in self.tree.refused:
            kind = self._kind(name, node) if isinstance(node, File) else node.kind
            yield self._unreadable(name, Unreadable(cause, kind))
        for name in sorted(self.leaves, key=_tree_order):
            leaf, shown, relatives = self.leaves[name], archive.shown(name), archive.relatives(name)
            if isinstance(leaf, Unreadable):
                yield self._unreadable(name, leaf)
            elif reason := kinds.why_unopened(rules, *relatives):
                yield Ignored(shown, reason)
            elif name in self.sets or not leaf.kind:
                yield name
            elif ignored := kinds.passed_over(
                shown, leaf.kind.named(name), leaf.start, rules, *relatives
            ):
                yield from self._unless_entered(name, ignored)
            else:
                yield name

    def _unless_entered(self, name: str, ignored: Ignored) -> Iterator[Entry]:
        if ignored.archive and self.rules.enters_archives:
            self.inner.setdefault(name, [])
        else:
            yield ignored

    def _unreadable(self, name: str, leaf: Unreadable) -> Entry:
        """Something that cannot be read is an error only if it may be, or hold, a wanted image."""
        shown, rules, kind = self.archive.shown(name), self.rules, leaf.kind.named(name)
        enters, cause = rules.enters_archives, f"the member is {leaf.reason}"
        holds_files = bool(kind.archive) or (enters and kinds.is_named_as_archive(name))
        if reason := rules.why_not(*self.archive.relatives(name), holds_files=holds_files):
            return Ignored(shown, reason)
        is_image = kind.format or name in self.sets or kinds.is_also_taken(name, kind, b"", rules)
        if is_image or (kind.archive and enters):
            return Lost(shown, SgiError(f"{shown}: {cause}."))
        return Ignored(shown, cause, kind.archive)

    def _named(self) -> Iterator[str | Entry]:
        for given in self.archive.members:
            name = self._stored_name(given)
            leaf, shown = self.leaves.get(name), self.archive.shown(name)
            # A self-extracting zip is known only by its end, so its name has to count too.
            if isinstance(leaf, File) and (
                kinds.is_named_as_archive(name) or self._kind(name, leaf).archive
            ):
                self.inner.setdefault(name, [])
            elif leaf and (reason := self.rules.why_not(name.rpartition("/")[2])):
                yield Ignored(shown, reason)
            elif isinstance(leaf, Unreadable):
                yield Lost(shown, SgiError(f"{shown}: the member is {leaf.reason}."))
            elif leaf:
                yield name
            elif split := self._split_at_file(tidy(given)) or self._split_at_file(name):
                self.inner[split[0]].append(split[1])
            else:
                shown = self.archive.shown(given)
                yield Lost(shown, FileNotFoundError(errno.ENOENT, self._why_missing(name), shown))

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
        return self.tree.real_name(spelling)

    @cached_property
    def _by_escaped_name(self) -> dict[bytes, str]:
        return {_escaped(name): name for name in self.leaves}


def _escaped(name: str) -> bytes:
    """Gives the same for a name and for that name as the command prints it, in any encoding."""
    return composed(name).encode("unicode_escape").replace(b"\\\\", b"\\")


def _tree_order(name: str) -> tuple[list[Key], Key]:
    """A folder's own files come before its subfolders."""
    *folders, file = map(number_order, name.split("/"))
    return folders, file


def _possible_sets(files: Iterable[str]) -> dict[str, list[str]]:
    """Each name that could make an Img RGB image with others, and all the names of that image."""
    by_stem: dict[str, list[str]] = defaultdict(list)
    for name in files:
        if set_name := img_rgb.set_name_of(name):
            by_stem[set_name.stem].append(name)
    return {name: alike for alike in by_stem.values() if len(alike) > 1 for name in alike}


class _Tree:
    """Unpacks an archive's records in memory, as tar and unzip would do on disk.

    A later member replaces an earlier one of its name, and a hard link means the file that has the
    target's name at that moment. Symbolic links are resolved at the end. Unlike unzip, tar writes
    through a link to a folder, and lets a file and an empty folder replace each other.
    """

    def __init__(self, records: list[Record], is_tar: bool) -> None:
        self.top: _Branch = {}
        self.is_tar = is_tar
        self.replaced: list[str] = []
        self.refused: list[tuple[str, File | Unreadable, str]] = []  # each with the cause
        self.spellings: dict[str, str] = {}  # of the names that are stored in another way
        records.reverse()
        while records:  # This frees each record, and an archive can have millions.
            self._add(records.pop())

    def leaves(self) -> Iterator[tuple[str, File | Unreadable]]:
        waiting = [("", [self.top])]
        while waiting:
            prefix, trail = waiting.pop()
            for name, node in trail[-1].items():
                if isinstance(node, dict):
                    waiting.append((f"{prefix}{name}/", [*trail, node]))
                    continue
                leaf = _followed(trail, node) if isinstance(node, Link) else node
                if isinstance(leaf, list):
                    leaf = Unreadable(
                        "a link to a folder that is searched anyway", kinds.Kind(None)
                    )
                yield prefix + name, leaf

    def real_name(self, name: str) -> str:
        """The path of the leaf, for a name that may lead through links to folders."""
        folder, _, last = name.rpartition("/")
        if not isinstance(trail := _followed([self.top], Link(folder)), list):
            return name
        pairs = pairwise(trail)
        keys = [key for outer, inner in pairs for key, node in outer.items() if node is inner]
        return "/".join([*keys, last])

    def _add(self, record: Record) -> None:
        name, content, stored = tidy(record.name), record.content, record.stored_name
        *above, last = name.split("/")
        folder = self._folder(above, creates=True)
        old = folder.get(last) if folder else None
        node: _Node | None = content
        if isinstance(content, Link) and content.is_hard and not (node := self._linked(content)):
            self.refused.append((name, Unreadable(_NO_TARGET), _NO_TARGET))
        elif folder is None:
            self._refuse(name, node, "in a folder whose name a file or a link already has")
        elif not last or (isinstance(old, dict) and (old or not self.is_tar)):
            self._refuse(name, node, "a file with the name of a folder")
        elif node or not old or self.is_tar:
            spelling = "/" * stored.startswith("/") + tidy(stored)
            if self.spellings.pop(name, name) != spelling and old:
                self._refuse(
                    name, old, f"stored under another name than {stored}, but gets the same"
                )
            elif old:
                self.replaced.append(name)
            if spelling != name:
                self.spellings[name] = spelling
            folder[last] = node or {}

    def _refuse(self, name: str, node: "_Node | None", cause: str) -> None:
        if isinstance(node, File | Unreadable):
            self.refused.append((name, node, f"{cause}, so it cannot be unpacked"))

    def _linked(self, link: Link) -> "_Node | None":
        # tar drops all up to the last "..". It also refuses a member that has one, but we do not.
        whole = tidy(link.target)
        for target in f"/{whole}".rpartition("/../")[2].removeprefix("/"), whole:
            *above, last = target.split("/")
            node = (self._folder(above, creates=False) or {}).get(last)
            if node and not isinstance(node, dict):
                return node
        return None

    def _folder(self, parts: list[str], creates: bool) -> _Branch | None:
        folder, links = self.top, 0
        for part in parts:
            node = folder.setdefault(part, {}) if creates else folder.get(part)
            # For safety, tar makes a link that goes up, or starts at the root, only at the end.
            if isinstance(node, Link) and self.is_tar and (links := links + 1) <= _MOST_LINKS:
                trail = _followed([folder], node, may_go_up=False)
                node = trail[-1] if isinstance(trail, list) else None
            if not isinstance(node, dict):
                return None
            folder = node
        return folder


def _followed(
    trail: list[_Branch], link: Link, may_go_up: bool = True
) -> File | Unreadable | list[_Branch]:
    """The file that a link leads to, or the trail of folders to the folder that it leads to.

    `trail` ends with the link's own folder. A link never leads out of the archive, to the disk.
    """
    trail, links = [*trail], 0
    ahead: list[str] = []  # The parts of the path that are still to come, last first.
    node: _Node | None = link
    for _ in range(_MOST_STEPS):
        if isinstance(node, dict):
            trail.append(node)
        elif not isinstance(node, Link):
            if node and not ahead:
                return node
            break
        elif (links := links + 1) > _MOST_LINKS or node.target[:1] in ("", "/"):
            break
        else:
            ahead += reversed(node.target.split("/"))
        if not ahead:
            return trail
        if (part := ahead.pop()) == "..":
            if not may_go_up or len(trail) == 1:
                break
            trail.pop()
        node = trail.pop() if part in ("", ".", "..") else trail[-1].get(part)
    return Unreadable(_NO_TARGET, kinds.UNSEEN)
