"""Searches a zip or tar archive as if it had been unpacked into a folder."""

import errno
import fnmatch
import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, starmap

from ..errors import MARK, CorruptImageError, SgiError, option
from ..formats import img_rgb
from ..kernels.jobs import Extent
from ..sources.compressed import compression_of
from ..sources.members import Member
from . import kinds, zips
from .entries import Archive, Doubt, Entries, Found, Ignored, Kind, Lost, Rules, tidy
from .sequences import INPUT_MARK, composed
from .tars import TarLister
from .tree import File, Tree, followed

_REPLACED = "a later member of the same name replaces it"

Wanted = list[tuple[str, File]]  # files, each under one of its names


class ArchiveSearch:
    """Searches a zip or an uncompressed tar. The command's subclasses read the others."""

    doubt: str | None = None  # why the pixels of every member may be wrong

    def __init__(self, archive: Archive, rules: Rules) -> None:
        self.archive, self.rules = archive, rules
        self.copies: dict[File, Extent] = {}  # of the files that cannot be read in place
        # The archives inside this one that are to be searched, each with its named members.
        self.inner: dict[str, list[str]] = defaultdict(list)
        self.by_stem: dict[str, dict[str, File]] = defaultdict(dict)

    def entries(self) -> Entries:
        try:
            yield from self.searched()
        except (OSError, SgiError) as error:
            yield Lost(self.archive.name, error)

    def listed(self) -> Tree:
        path, kind, name = self.archive[:3]
        path = os.path.realpath(path)  # A member must stay readable after os.chdir.
        if kind == "zip":
            return zips.listed(path)
        with open(path, "rb") as file:
            if kind == "tar":
                return TarLister(file, path).listed()
            compression = compression_of(file.read(8)) or "lzma"
        program = {"compress": "gzip", "lzma": "xz"}.get(compression, compression)
        advice = (
            'Or stream it: with tarfile.open(path, "r|*") as archive, pass iter_images '
            "(archive.extractfile(member) for member in archive if member.isfile())."
            if program == compression  # Python's tarfile cannot stream the others.
            else "The sgi-fast command reads it as it is."
        )
        raise SgiError(
            f"{name}: a compressed tar archive can be read only from start to end. Decompress it "
            f"with `{program} -dc < {shlex.quote(name)} > plain.tar`, and pass plain.tar to find. "
            f"{advice}"
        )

    def searched(self) -> Entries:
        archive, tree, wanted = self.archive, self.listed(), []
        yield from (Doubt(archive.name, warning) for warning in tree.warnings)
        if tree.damage:
            yield Lost(archive.name, CorruptImageError(f"{archive.name}: {tree.damage}"))
        self.files = dict(tree.files())
        for name, file in self.files.items():
            if not file.problem and (set_name := img_rgb.set_name_of(name)):
                self.by_stem[set_name.stem][name] = file
        if not archive.members:
            yield from (Ignored(archive.shown(name), _REPLACED) for name in tree.replaced)
        everything = chain(tree.refused, self.files.items())
        for name, found in self._named(tree) if archive.members else everything:
            if not found:
                yield self._missing(name)
            elif reason := kinds.why_unopened(self.rules, *archive.relatives(name)):
                yield Ignored(archive.shown(name), reason)
            else:
                wanted.append((name, found))
        yield from self.images(wanted)
        for name, members in self.inner.items():
            try:
                yield from self.inner_archive(name, tuple(members))
            except (OSError, SgiError) as error:
                yield Lost(archive.shown(name), error)

    def images(self, wanted: Wanted) -> Entries:
        """Decides about these files. Those that have no copy are read where they are."""
        is_named = bool(self.archive.members)  # Such a member is always taken, as a file is.
        for name, file in wanted:
            siblings, relatives = self.siblings(name), self.archive.relatives(name)
            member = self.member(name, file, *starmap(self.member, siblings.items()))
            kind = self.known_kind(name, file) or self._kind(member, file.start)
            if not is_named and (reason := kinds.why_ignored(kind, self.rules, *relatives)):
                yield Ignored(str(member), reason, kind.archive)
            elif file.problem:  # That is an error only if it may be, or hold, a wanted image.
                yield Lost(str(member), SgiError(f"{member}: the member is {file.problem}."))
            elif kind.archive:
                self.inner.setdefault(name, [])
            else:
                files = siblings.values() if kind.parts else [file]
                times = {each.modified_ns for each in files} - {None}
                parts, latest = kind.parts or (member,), max(times, default=None)  # type: ignore[type-var]
                yield Found(member, relatives[0], parts, is_named, latest, doubt=self.doubt)

    def inner_archive(self, name: str, members: tuple[str, ...]) -> Entries:
        raise SgiError(f"{self.archive.shown(name)}: it is in another archive. Unpack that one.")

    def member(self, name: str, file: File, *siblings: Member) -> Member:
        extent = self.copies.get(file, file.extent)
        return Member(self.archive.name, name, file.size, extent, file.method, file.crc, siblings)

    def siblings(self, name: str) -> dict[str, File]:
        """All the files that could make an Img RGB image with this one, if there are others."""
        set_name = img_rgb.set_name_of(name)
        return alike if set_name and len(alike := self.by_stem[set_name.stem]) > 1 else {}

    def known_kind(self, name: str, file: File) -> Kind | None:
        """What the listing took a file for, unless its siblings or a link's name change that."""
        is_telling = name != file.name and any(map(kinds.is_telling, (name, file.name)))
        return None if is_telling or self.siblings(name) else file.kind

    def _kind(self, member: Member, start: bytes | None) -> Kind:
        if start and kinds.is_named_as_archive(member.name):
            start = b""  # If it cannot be read, its name says that it holds files.
        return kinds.kind_of(member if start is None else start, str(member), self.rules.also_takes)

    def _named(self, tree: Tree) -> Iterator[tuple[str, File | None]]:
        """The named members, apart from those that are in an inner archive."""
        by_escaped = {_escaped(name): name for name in self.files}
        for path in map(tidy, self.archive.members):
            for slash in reversed([*re.finditer(r"[/\\]|\Z", path)]):
                if (name := path[: slash.start()]) not in self.files:
                    name = by_escaped.get(_escaped(name), name)
                file = self.files.get(name) or followed(tree.top, name)
                if isinstance(file, File):
                    self.files[name] = file
                    if (rest := path[slash.end() :]) and not file.problem:
                        self.inner[name].append(rest)
                    else:
                        yield name, file
                    break
            else:
                yield path, None

    def _missing(self, name: str) -> Lost:
        """If the name is a folder, a glob or a numbered pattern, gives an `include` that works."""
        cause, shown = "The archive has no such file", self.archive.shown(name)
        for pattern in (
            tidy(f"{glob.escape(name)}/*"),
            INPUT_MARK.sub("*", name).replace("**/", "*"),
        ):
            if fnmatch.filter(self.files, pattern):
                cause += f". To take several of its files, pass {self.archive.name} with "
                cause += option("include", pattern)
                break
        error = FileNotFoundError(errno.ENOENT, cause.replace(MARK, ""), shown)
        vars(error).update(marked=cause)  # as our own errors have it, for the command
        return Lost(shown, error)


def _escaped(name: str) -> bytes:
    """Is the same for a name as it is stored, as the command prints it, or with backslashes."""
    return re.sub(rb"\\+", b"/", composed(name).encode("unicode_escape"))
