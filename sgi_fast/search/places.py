"""What a place is: a file, a folder, an archive, a numbered pattern or a glob."""

import errno
import glob
import os
from collections.abc import Iterator

from ..errors import SgiError
from ..formats.img import names
from ..messages import Message, Option
from . import archives, folders, sequences
from .entries import Entry, Found, Lost, PassedOver, Rules
from .kinds import kind_of, parts_of
from .ordering import number_order


def search(place: str, rules: Rules) -> Iterator[Entry]:
    """Named files are always taken. Those in a folder or an archive are chosen by content."""
    try:
        paths = expanded(place, rules.frames)
    except (OSError, SgiError) as error:
        yield Lost(place, error)
        return
    repeats = Repeats()
    for path in paths:
        for entry in _at(path, rules, is_match=path != place):
            if not (isinstance(entry, Found) and repeats.is_another_name(entry)):
                yield entry


def expanded(place: str, frames: range | None = None) -> list[str]:
    pattern = sequences.pattern_of(place)
    if pattern and (there := sequences.present(pattern)):
        return sequences.picked(place, there, frames)
    if frames is not None and not pattern:
        problem = " picks from a numbered pattern, such as shot.%04d.sgi or shot.####.sgi."
        raise SgiError(Message(f"{place}: ", Option("frames"), problem))
    if os.path.lexists(place):
        return [place]
    if frames is None and (matches := _matches(place)):
        return matches
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), place)


def _matches(pattern: str) -> list[str]:
    """As a shell matches, except that a folder which exists is itself, brackets and all."""
    folder = pattern
    while folder and not os.path.isdir(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    found = glob.glob(glob.escape(folder) + pattern[len(folder) :], recursive=True)
    return sorted(found, key=number_order)


def _at(path: str, rules: Rules, is_match: bool) -> Iterator[Entry]:
    name = os.path.basename(path)
    if os.path.isdir(path):
        if rules.enters_matches or not is_match:
            yield from folders.search(path, rules)
    # A glob may match a great many frames, so there only an archive's name earns a look inside.
    elif (not is_match or archives.is_named_as_one(name)) and (kind := archives.kind_of(path)):
        yield from archives.search(path, kind, rules)
    elif reason := rules.why_not(name):
        yield PassedOver(path, reason)
    else:
        format = kind_of(path).format if names.parse(path) else None
        yield Found(path, name, parts_of(path, format), is_named=True)


class Repeats:
    """The four files of an Img RGB image are one image, under the name that comes first."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def is_another_name(self, image: Found) -> bool:
        if len(image.parts) < 2:
            return False
        name, first = (os.path.abspath(str(place)) for place in (image.place, image.parts[0]))
        return self.names.setdefault(first, name) != name
