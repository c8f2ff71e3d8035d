"""What a file or a member is, going by its first bytes. No header is parsed here."""

import os
from contextlib import closing
from typing import NamedTuple

from ..errors import SgiError
from ..formats import signatures
from ..formats.detect import MAGICS, open_source
from ..formats.img import names, rgb, scmi
from ..formats.sgi.header import SIZE, SUFFIXES
from ..options import FormatName, ReadSettings
from ..output.targets import PARTIAL_SUFFIX
from ..streams import wrappers
from ..streams.members import Member, siblings_of
from ..streams.opening import Place
from .entries import Found, PassedOver, Rules

_SETTINGS = ReadSettings()
_IMAGE_SUFFIXES = (".rgb", ".rgba", ".bw")  # which hardly anything but an image has


class Kind(NamedTuple):
    format: FormatName | None  # one of ours. A ruined file has the one that its name promises
    description: str = ""  # otherwise, this completes "the file is ..."
    may_be_foreign: bool = False


def chosen(place: Place, relative: str, rules: Rules) -> Found | PassedOver:
    kind = kind_of(place)
    if kind.format or (kind.may_be_foreign and rules.also_takes and rules.also_takes(place)):
        return Found(place, relative, parts_of(place, kind.format))
    return PassedOver(str(place), f"the file is {kind.description}")


def kind_of(place: Place) -> Kind:
    name = str(place)
    if name.endswith(PARTIAL_SUFFIX):
        return Kind(None, "left over from a write that was killed")
    try:
        with closing(open_source(place, _SETTINGS, header_only=True)) as source:
            if isinstance(source, rgb.FourFiles):
                return _kind_of_set(source)
            contents = wrappers.unwrapped(source, _SETTINGS, header_only=True)
            head = bytes(contents.read(0, SIZE))
    except (SgiError, OSError):
        return Kind("sgi")  # it may be, and reading it says what is wrong
    if head.startswith(MAGICS) or (contents.fault and not head) or _is_ruined(name, head):
        return Kind("scmi" if head.startswith(scmi.MAGIC) else "sgi")
    return Kind(None, signatures.describe(head), may_be_foreign=True)


def parts_of(place: Place, format: FormatName | None) -> tuple[Place, ...]:
    if format != "img-rgb":
        return (place,)
    set_name = names.parse(str(place), siblings_of(place) if isinstance(place, Member) else None)
    assert set_name  # its name made it Img RGB
    return tuple(map(set_name.place, filter(None, map(set_name.find, names.LETTERS))))


def is_named_as_image(name: str) -> bool:
    """For a file whose contents cannot be seen."""
    return _suffix(name) in (*SUFFIXES, ".scmi")


def _suffix(name: str) -> str:
    return os.path.splitext(wrappers.split_suffix(name)[0])[1].lower()


def _is_ruined(name: str, head: bytes) -> bool:
    """Whether a file that is no image has the name of one, and is nothing that often has it."""
    if os.path.basename(name).startswith("._"):  # AppleDouble
        return False
    if not any(head) or head.startswith(signatures.LFS_POINTER):
        return _suffix(name) in (*_IMAGE_SUFFIXES, ".sgi")
    return _suffix(name) in _IMAGE_SUFFIXES and not signatures.signature_of(head)


def _kind_of_set(files: rgb.FourFiles) -> Kind:
    """The names alone prove nothing: n.R beside n.g is a script beside a grammar."""
    attributes, *planes = map(files.set_name.find, names.LETTERS)
    places = [files.set_name.place(plane) for plane in planes if plane]
    sizes = [each.size if isinstance(each, Member) else os.path.getsize(each) for each in places]
    has_planes = len(sizes) == 3 and (len(set(sizes)) == 1 or attributes is not None)
    if has_planes or (sizes and rgb.has_attributes(files)):
        return Kind("img-rgb")
    return Kind(None, "named like a part of an Img RGB image, but there is no such image")
