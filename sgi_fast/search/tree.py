"""The files and folders that unpacking an archive would create."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..formats.sgi import MAGICS
from ..kernels.jobs import Extent
from ..sources.members import STORED
from .entries import NEEDLESS, Kind, number_order, tidy

LONGEST_PATH = 4096  # in bytes, as on Linux. No longer name can be unpacked.
_MOST_LINKS = 40  # in one path, as on Linux
_MOST_STEPS = 4096  # in one path with all its links, which bounds the time
_NODE_BYTES = 512  # about how much memory a member or a folder takes, apart from its name
_NO_TARGET = "a link to no file of the archive"


@dataclass(eq=False, slots=True)
class File:
    """The contents of a regular file. Links can give one File further names."""

    name: str
    size: int
    modified_ns: int | None
    extent: Extent  # In a compressed tar, its offsets count decompressed bytes.
    method: str = STORED
    crc: int | None = None
    kind: Kind | None = None  # under its own name, if the listing has seen that
    problem: str = ""  # If the file cannot be read, this completes "the member is ...".
    start: bytes | None = None  # This then stands in for it, to show whether an image is lost.

    def __lt__(self, other: "File") -> bool:
        return self.extent < other.extent


class Link(NamedTuple):
    target: str  # A hard link's counts from the top of the archive.
    is_hard: bool = False


class Folder(dict[str, "Node"]):
    above: "Folder | None" = None


Node = File | Link | Folder


def unreadable(problem: str, start: bytes = MAGICS[0]) -> File:
    """By default it counts as an image. With an empty start, only its name can make it one."""
    return File("", 0, None, Extent("", 0, 0, 0, 0), problem=problem, start=start)


class Tree:
    """Unpacks members in memory, as tar does on disk.

    A later member replaces an earlier one of its name, and a hard link means the file that has the
    target's name at that moment. A member is written through a link to a folder. Other symbolic
    links are resolved at the end.
    """

    def __init__(self) -> None:
        self.top = Folder()
        self.damage = ""  # the first sign that members may be missing
        self.warnings: list[str] = []
        self.replaced: list[str] = []
        self.refused: list[tuple[str, File]] = []
        self.memory = 0
        self._spellings: dict[str, str] = {}  # of the names that are stored in another way

    def add(self, name: str, node: Node, stored_name: str) -> None:
        name, spelling = tidy(name.partition("\0")[0]), NEEDLESS.sub("", stored_name)
        self.memory += _NODE_BYTES + len(name) + len(getattr(node, "target", ""))
        folder, last = self._place(name)
        if isinstance(node, Link) and node.is_hard:
            if not (linked := self._linked(tidy(node.target))):
                return self.refused.append((name, unreadable(_NO_TARGET)))
            node = linked
        if folder is None:
            return self._refuse(name, node, "in a folder whose name a file or a link already has")
        old = folder.get(last)
        if not last or (old and isinstance(old, Folder)):
            return self._refuse(name, node, "a file with the name of a folder")
        if self._spellings.pop(name, name) != spelling:
            self._refuse(name, old, f"not the same as {stored_name}, but would get its name")
        elif old:
            self.replaced.append(name)
        if isinstance(node, Folder):
            node.above = folder
        elif spelling != name:
            self._spellings[name] = spelling
        folder[last] = node
        return None

    def files(self) -> Iterator[tuple[str, File]]:
        """First a folder's own files and then its subfolders, in number order."""
        waiting = [("", self.top)]
        while waiting:
            prefix, folder = waiting.pop()
            below = []
            for name in sorted(folder, key=number_order):
                if isinstance(node := folder[name], Folder):
                    below.append((f"{prefix}{name}/", node))
                    continue
                target = followed(folder, name) if isinstance(node, Link) else node
                if not isinstance(target, Folder):  # A folder is searched under its own name.
                    yield prefix + name, target or unreadable(_NO_TARGET, b"")
            waiting += reversed(below)

    def _refuse(self, name: str, node: Node | None, cause: str) -> None:
        if isinstance(node, File):
            self.refused.append((name, replace(node, problem=f"{cause}, so it cannot be unpacked")))

    def _linked(self, target: str) -> Node | None:
        # tar drops all up to the last "..". It also refuses a member that has one, but we do not.
        for name in f"/{target}".rpartition("/../")[2].lstrip("/"), target:
            folder, last = self._place(name)
            if folder and not isinstance(node := folder.get(last, folder), Folder):
                return node
        return None

    def _place(self, name: str) -> tuple[Folder | None, str]:
        """The folder that a name is in, which is made if need be, and the name's last part."""
        *parts, last = name.split("/")
        folder, links = self.top, 0
        for part in parts:
            if (node := folder.get(part)) is None:
                node = folder[part] = Folder()
                node.above = folder
                self.memory += _NODE_BYTES
            # For safety, tar makes a link that goes up, or starts at the root, only at the end.
            elif isinstance(node, Link) and (links := links + 1) <= _MOST_LINKS:
                node = followed(folder, part, may_go_up=False)
            if not isinstance(node, Folder):
                return None, last
            folder = node
        return folder, last


def followed(node: Node | None, path: str, may_go_up: bool = True) -> File | Folder | None:
    """What a path leads to from a folder. A link never leads out of the archive, to the disk."""
    ahead, links = path.split("/")[::-1], 0
    for _ in range(_MOST_STEPS):
        if not ahead or not isinstance(node, Folder):
            break
        part, folder = ahead.pop(), node
        if part == "..":
            node = folder.above if may_go_up else None
        elif part not in ("", "."):
            node = folder.get(part)
        if isinstance(node, Link):
            ahead += reversed(node.target.split("/"))
            links += 1
            node = None if links > _MOST_LINKS or node.target[:1] in "/" else folder
    return None if ahead else node  # type: ignore[return-value]
