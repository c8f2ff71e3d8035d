"""Works out what a path stands for: a file, folder, archive, member, numbered pattern or glob."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from ..errors import Message, Option, SgiError
from ..formats.img import names
from . import folders, globs, sequences
from .entries import Archive, Doubt, Entry, Found, Ignored, Lost, Numbered, Rules, identity
from .frames import Frames
from .kinds import archive_kind, is_named_as_archive, kind_of, parts_of

_SEPARATOR = re.compile(f"[{re.escape(os.sep)}/]")


def search(paths: Iterable[str], rules: Rules) -> Iterator[tuple[str, Iterable[Entry]]]:
    """Each path with its entries. An archive is one entry, which `archives.opened_up` opens up.

    Members of one archive that are named in a row make one entry, so that it is listed only once.
    """
    splits = ((path, split_at_archive(path)) for path in paths)
    for archive, group in groupby(splits, key=lambda each: each[1] and each[1][0]):
        row = list(group)
        if archive and rules.frames is None and (kind := archive_kind(archive)):
            members = tuple(split[1] for _, split in row if split)
            yield row[0][0], [Archive(archive, kind, archive, members=members)]
        else:
            yield from ((path, _search_one(path, rules)) for path, _ in row)


def split_at_archive(path: str) -> tuple[str, str] | None:
    """Splits a path that leads through a file, as a member's name does, at that file."""
    if os.path.isfile(path):
        return None
    for separator in _SEPARATOR.finditer(path):
        if os.path.isfile(file := path[: separator.start()]):
            return file, path[separator.end() :]
    return None


def is_one_file(path: str, frames: Frames | None) -> bool:
    """Whether the path stands for a single file. The search reports a path that stands for none."""
    if split := split_at_archive(path):
        return not is_named_as_archive(split[1])
    try:
        matches = [each for each in _expanded(path, frames) if not isinstance(each, Doubt)]
    except (OSError, SgiError):
        return True
    return len(matches) == 1 and not os.path.isdir(only := matches[0][0]) and not archive_kind(only)


def _search_one(path: str, rules: Rules) -> Iterator[Entry]:
    """A file that is named is always taken. Files in a folder are chosen by their contents."""
    matches: list[tuple[str, Numbered | None]] = []
    try:
        for match in _expanded(path, rules.frames):
            if isinstance(match, Doubt):
                yield match
            else:
                matches.append(match)
        entries = (entry for each in matches for entry in _at(*each, rules, each[0] != path))
        globbed = [name for name, frame in matches if name != path and not frame]
        yield from globs.without_repeats(entries, globbed) if globbed else entries
    except (OSError, SgiError) as error:
        yield Lost(path, error)


def _expanded(path: str, frames: Frames | None) -> Iterator[tuple[str, Numbered | None] | Doubt]:
    is_pattern = sequences.is_input_pattern(path)
    if is_pattern and (sequence := sequences.sequence_of(path, frames)):
        if sequence.doubt:
            yield sequence.doubt
        yield from sequence.frames()
    elif frames is not None and not is_pattern:
        problem = " picks from a numbered pattern, such as shot.%04d.sgi or shot.####.sgi."
        raise SgiError(Message(f"{path}: ", Option("frames"), problem))
    elif os.path.lexists(path):
        yield path, None
    else:
        matches, doubts = globs.matches_of(path) if frames is None else ([], [])
        yield from doubts
        if not matches:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        yield from ((match, None) for match in matches)


def _at(path: str, frame: Numbered | None, rules: Rules, is_match: bool) -> Iterator[Entry]:
    name = os.path.basename(path)
    # A glob may match a great many frames, so they are not all opened unless the caller asks.
    may_be_archive = not is_match or rules.enters_archives or is_named_as_archive(name)
    if os.path.isdir(path):
        if rules.enters_matches or not is_match:
            yield from folders.search(path, rules)
    elif may_be_archive and (kind := archive_kind(path)):
        yield Archive(path, kind, path, f"{name}/" if rules.enters_archives else "")
    elif reason := rules.why_not(name):
        yield Ignored(path, reason)
    else:
        format = kind_of(path).format if names.parse(path) else None
        yield Found(path, name, parts_of(path, format), is_named=True, frame=frame)


class Repeats:
    """Counts the four files of an Img RGB image as one image, under the name that comes first."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def is_another_name(self, image: Found) -> bool:
        if len(image.parts) < 2:
            return False
        name = identity(image.place)
        return self.names.setdefault(identity(image.parts[0]), name) != name
