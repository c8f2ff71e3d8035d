"""From folders, globs, archives and numbered patterns to the images that they hold."""

import errno
import os
import warnings
from collections.abc import Iterable

from ..errors import SgiError, SgiWarning
from ..streams.members import Member
from ..streams.naming import path_of
from ..streams.opening import Path
from .entries import CompressedTar, Found, Lost, PassedOver, Rules
from .places import Repeats, search


def find(
    place: Path | Iterable[Path],
    /,
    *,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    frames: range | None = None,
) -> list[str | Member]:
    """The images in a folder, a glob, a zip or tar file, a numbered pattern, or a list of those.

    They come in number order, and a list keeps its own. A folder or an archive is searched by
    content. A file is a path. A member is a small value that any thread or process can read.

    include   patterns, one of which a file's name or its path in the folder must match
    exclude   patterns of files and folders to leave out
    frames    the numbers to take from a pattern such as shot.%04d.sgi or shot.####.sgi

    Raises FileNotFoundError if a place holds no image or lacks a frame, SgiError for an archive
    or a member that cannot be read, and OSError.

    >>> sgi_fast.imread_batch(sgi_fast.find("shot.####.sgi", frames=range(1, 101))).shape
    (100, 1080, 1920, 3)
    """
    if frames is not None and not isinstance(frames, range):
        raise TypeError(f"frames must be a range, not {frames!r}")
    rules = Rules(include=_patterns(include), exclude=_patterns(exclude), frames=frames)
    is_one = isinstance(place, str | bytes | os.PathLike)
    places = [path_of(each) for each in ([place] if is_one else place)]  # type: ignore[arg-type, union-attr]
    if not places:
        raise FileNotFoundError(errno.ENOENT, "No image, since the list of places is empty")
    repeats = Repeats()
    found = [image for each in places for image in images_in(each, rules)]
    return [image.place for image in found if not repeats.is_another_name(image)]


def images_in(place: str, rules: Rules) -> list[Found]:
    """Raises for whatever would otherwise be left out."""
    images, others = [], 0
    for entry in search(place, rules):
        match entry:
            case Found():
                images.append(entry)
            case PassedOver(name, reason, is_folder_link):
                others += 1
                if is_folder_link:
                    message = f"{name}: passed over: {reason}. List it as a place to search it."
                    warnings.warn(SgiWarning(message), stacklevel=4)
            case Lost(_, error):
                raise error
            case CompressedTar(path):
                raise SgiError(
                    f"{path}: a compressed tar archive can be read only from start to end. Unpack "
                    'it, or stream it: with tarfile.open(path, "r|*") as archive, pass iter_images '
                    "(archive.extractfile(member) for member in archive if member.isfile())."
                )
    if not images:
        among = f" among {others:,} passed over" if others else ""
        raise FileNotFoundError(errno.ENOENT, f"No SGI or Img image{among}", place)
    return images


def _patterns(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
