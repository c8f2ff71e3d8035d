"""Unpacks an archive's records into a tree in memory, as tar and unzip would do on disk.

Order matters. A later member replaces an earlier one of its name, and a hard link means the file
that has the target's name at that moment. Symbolic links are resolved at the end.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from .records import File, Folder, HardLink, NoFile, Record, SymbolicLink, Unreadable

_Node: TypeAlias = "File | SymbolicLink | NoFile | Unreadable | _Branch"
_Branch: TypeAlias = dict[str, _Node]

_MOST_LINKS = 40  # in one path, as on Linux
_MOST_STEPS = 4096  # in one path with all its links, which bounds the time


class BrokenLink(NamedTuple):
    pass


Leaf: TypeAlias = File | NoFile | Unreadable | BrokenLink


class Refused(NamedTuple):
    """A file that cannot be unpacked, because something else is in its way."""

    content: File | Unreadable
    reason: str  # This completes "the member is ...".


class Unpacked(NamedTuple):
    files: dict[str, Leaf]  # by their paths
    replaced: list[str]  # the names of members that a later one replaces or repeats
    refused: list[tuple[str, Refused | HardLink]]  # members that cannot be unpacked
    top: _Branch

    def real_name(self, name: str) -> str:
        """The path that `files` has for a name that may lead through links to folders."""
        folder, _, last = name.rpartition("/")
        trail = _followed([self.top], SymbolicLink(folder), may_go_up=True)
        if not isinstance(trail, list):
            return name
        folders = (
            next(key for key, node in outer.items() if node is inner)
            for outer, inner in pairwise(trail)
        )
        return "/".join([*folders, last])


def unpack(records: list[Record], is_tar: bool) -> Unpacked:
    """tar writes through a link to a folder, and lets a file and a folder replace each other.

    unzip does neither.
    """
    tree = _Tree(is_tar)
    for record in records:
        tree.add(record)
    return Unpacked(dict(tree.leaves()), tree.replaced, tree.refused, tree.top)


class _Tree:
    def __init__(self, is_tar: bool) -> None:
        self.top: _Branch = {}
        self.is_tar = is_tar
        self.replaced: list[str] = []
        self.refused: list[tuple[str, Refused | HardLink]] = []

    def add(self, record: Record) -> None:
        name, content = record
        *above, last = name.split("/")
        folder = self._folder(above, creates=True)
        old = folder.get(last) if folder else None
        if isinstance(content, Folder):
            is_free = old is None or (self.is_tar and not isinstance(old, dict))
            if folder is not None and last and is_free:
                self._put(folder, last, {}, name)
            return
        node = self._linked(content) if isinstance(content, HardLink) else content
        if isinstance(node, HardLink):
            self.refused.append((name, node))
        elif folder is None:
            self._refuse(name, node, "in a folder whose name a file or a link already has")
        elif not last or (isinstance(old, dict) and (old or not self.is_tar)):
            self._refuse(name, node, "a file with the name of a folder")
        else:
            self._put(folder, last, node, name)

    def leaves(self) -> Iterator[tuple[str, Leaf]]:
        waiting = [("", [self.top])]
        while waiting:
            prefix, trail = waiting.pop()
            for name, node in trail[-1].items():
                if isinstance(node, dict):
                    waiting.append((f"{prefix}{name}/", [*trail, node]))
                elif not isinstance(node, SymbolicLink):
                    yield prefix + name, node
                elif isinstance(target := _followed(trail, node, may_go_up=True), list):
                    yield prefix + name, NoFile("a link to a folder that is searched anyway")
                else:
                    yield prefix + name, target

    def _put(self, folder: _Branch, last: str, node: _Node, name: str) -> None:
        if not isinstance(folder.get(last, {}), dict):
            self.replaced.append(name)
        folder[last] = node

    def _refuse(self, name: str, node: _Node, reason: str) -> None:
        if isinstance(node, File | Unreadable):
            self.refused.append((name, Refused(node, f"{reason}, so it cannot be unpacked")))

    def _linked(self, link: HardLink) -> "_Node | HardLink":
        """Returns the link itself if its target is missing."""
        # tar drops all up to the last "..". It also refuses a member that has one, but we do not.
        for target in f"/{link.target}".rpartition("/../")[2].removeprefix("/"), link.target:
            *above, last = target.split("/")
            node = (self._folder(above, creates=False) or {}).get(last)
            if node is not None and not isinstance(node, dict):
                return node
        return link

    def _folder(self, parts: list[str], creates: bool) -> _Branch | None:
        folder, links = self.top, 0
        for part in parts:
            node = folder.setdefault(part, {}) if creates else folder.get(part)
            # For safety, tar makes a link that goes up, or starts at the root, only at the end.
            if isinstance(node, SymbolicLink) and self.is_tar:
                if (links := links + 1) > _MOST_LINKS:
                    return None
                trail = _followed([folder], node, may_go_up=False)
                node = trail[-1] if isinstance(trail, list) else None
            if not isinstance(node, dict):
                return None
            folder = node
        return folder


def _followed(trail: list[_Branch], link: SymbolicLink, may_go_up: bool) -> Leaf | list[_Branch]:
    """The file that a link leads to, or the trail of folders to the folder that it leads to.

    `trail` ends with the link's own folder. A link never leads out of the archive, to the disk.
    """
    trail, links = [*trail], 0
    ahead: list[str] = []  # The parts of the path that are still to come, last first.
    node: _Node | None = link
    for _ in range(_MOST_STEPS):
        if isinstance(node, SymbolicLink):
            links += 1
            if links > _MOST_LINKS or node.target[:1] in ("", "/"):
                break
            ahead += reversed(node.target.split("/"))
        elif isinstance(node, dict):
            trail.append(node)
        else:
            return BrokenLink() if ahead or node is None else node
        if not ahead:
            return trail
        part = ahead.pop()
        if part == "..":
            if not may_go_up or len(trail) == 1:
                break
            trail.pop()
        node = trail.pop() if part in ("", ".", "..") else trail[-1].get(part)
    return BrokenLink()
