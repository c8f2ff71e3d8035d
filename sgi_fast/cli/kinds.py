"""What a file in a folder is, going by its first bytes. No header is parsed here."""

import os
from contextlib import closing
from typing import NamedTuple

from ..errors import SgiError
from ..formats import signatures
from ..formats.detect import MAGICS, open_source
from ..formats.img import names, rgb, scmi
from ..formats.sgi.header import SIZE
from ..output.targets import PARTIAL_SUFFIX
from ..reading import read_settings
from ..streams import wrappers

_HEAD_ONLY = read_settings({"rows": slice(0)})
_IMAGE_SUFFIXES = (".rgb", ".rgba", ".bw")  # which hardly anything but an image has


class Kind(NamedTuple):
    format: str | None  # one of ours. A ruined file has the one that its name promises
    description: str = ""  # otherwise, this completes "the file is ..."
    may_be_foreign: bool = False


def kind_of(path: str) -> Kind:
    if not os.path.isfile(path):
        return Kind(None, "not a regular file")
    if path.endswith(PARTIAL_SUFFIX):
        return Kind(None, "left over from a write that was killed")
    try:
        with closing(open_source(path, _HEAD_ONLY)) as source:
            if isinstance(source, rgb.FourFiles):
                return _kind_of_member(source)
            contents = wrappers.unwrapped(source, _HEAD_ONLY, True)
            head = bytes(contents.read(0, SIZE))
    except (SgiError, OSError):
        return Kind("sgi")  # it may be, and reading it says what is wrong
    if head.startswith(MAGICS) or (contents.fault and not head) or _is_ruined(path, head):
        return Kind("scmi" if head.startswith(scmi.MAGIC) else "sgi")
    return Kind(None, signatures.describe(head), may_be_foreign=True)


def _is_ruined(path: str, head: bytes) -> bool:
    """Whether a file that is no image has the name of one, and is nothing else either."""
    suffix = os.path.splitext(wrappers.split_suffix(path)[0])[1].lower()
    if os.path.basename(path).startswith("._"):  # AppleDouble
        return False
    if not any(head) or head.startswith(signatures.LFS_POINTER):
        return suffix in (*_IMAGE_SUFFIXES, ".sgi")
    return suffix in _IMAGE_SUFFIXES and not signatures.signature_of(head)


def _kind_of_member(files: rgb.FourFiles) -> Kind:
    """The names alone prove nothing: n.R beside n.g is a script beside a grammar."""
    attributes, *planes = map(files.set_name.find, names.LETTERS)
    sizes = [os.path.getsize(plane) for plane in planes if plane]
    has_planes = len(sizes) == 3 and (len(set(sizes)) == 1 or attributes is not None)
    if has_planes or (sizes and rgb.has_attributes(files)):
        return Kind("img-rgb")
    return Kind(None, "named like a part of an Img RGB image, but there is no such image")
