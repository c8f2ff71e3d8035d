"""Finds the images in folders, globs, archives and numbered sequences.

`paths` says what a path stands for, and gives an entry for everything that it meets. `archives`
does the same inside an archive, which `tars` or `zips` lists into a `tree`. The modules `unpacking`
and `spool` serve only the command.
"""

import errno
import os
import warnings
from collections.abc import Iterable
from itertools import filterfalse

from ..errors import SgiWarning
from ..findings import counted
from ..options import Errors, checked_value, one_of
from ..sources import Path, path_of
from ..sources.members import Member
from .entries import Archive, Doubt, Entry, Found, Lost, Rules
from .paths import Repeats, search
from .sequences import frames_from

_SALVAGE = 'sgi_fast.find(..., errors="salvage") returns the images that are there'


def find(
    paths: Path | Iterable[Path],
    /,
    *,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    frames: Iterable[int] | None = None,
    errors: Errors = "strict",
) -> list[str | Member]:
    """Lists the images in a folder, a glob, a zip or tar archive, or a numbered pattern.

    A tar must be uncompressed. The sgi-fast command also takes compressed ones.

    You can also pass a list of paths, whose order is kept. The images of each come in natural sort
    order, so frame2 is before frame10. In a folder or an archive, images are recognised by their
    contents, not by their suffixes.

    A file is returned as a path. A file in an archive is returned as a member: a small object
    with a `name` and an `archive`, which any thread or process can read.

    include   take only files whose name, or path inside the folder, matches one of these patterns
    exclude   leave out the files and folders that match one of these patterns
    frames    the frame numbers to take from a pattern such as shot.%04d.sgi or shot.####.sgi
    errors    "salvage" returns the images that are there, with a warning, where some may be lost

    Raises FileNotFoundError if a path holds no image or a sequence lacks a frame. Raises SgiError
    if images may be lost, as in a damaged archive. Other OSErrors pass through.

    >>> sgi_fast.imread_batch(sgi_fast.find("shot.####.sgi", frames=range(1, 101))).shape
    (100, 1080, 1920, 3)
    """
    rules = Rules(
        include=_patterns(include),
        exclude=_patterns(exclude),
        frames=None if frames is None else frames_from(frames),
        salvages=checked_value("errors", errors, one_of(Errors)) == "salvage",
    )
    is_one = isinstance(paths, str | bytes | os.PathLike)
    given = [*map(path_of, [paths] if is_one else paths)]  # type: ignore[arg-type]
    if not given:
        raise FileNotFoundError(errno.ENOENT, "No image, since the list of paths is empty")
    return [image.place for image in images_in(given, rules)]


def images_in(paths: list[str], rules: Rules) -> list[Found]:
    """Raises an error for anything that may have lost an image, unless the rules salvage."""
    images: list[Found] = []
    repeats = Repeats()
    for path, outer in search(paths, rules):
        entries = [inner for each in outer for inner in _opened_up(each, rules)]
        found = [each for each in entries if isinstance(each, Found)]
        for entry in entries:
            match entry:
                case Doubt(name, message):
                    warnings.warn(f"{name}: {message}", SgiWarning, stacklevel=3)
                case Lost(_, error) if not found or isinstance(error, FileNotFoundError):
                    raise error
                case Lost(_, error) if rules.salvages:
                    warnings.warn(str(error), SgiWarning, stacklevel=3)
                case Lost(_, OSError() as error):
                    error.strerror = f"{error.strerror}. {_SALVAGE}"
                    raise error
                case Lost(_, error):
                    raise type(error)(f"{error} {_SALVAGE}.")
        if not found:
            cause = f"No SGI or Img image among {counted(len(entries), 'file')}"
            if archives := sum(bool(getattr(each, "archive", None)) for each in entries):
                cause += f", with {counted(archives, 'archive')} that find does not enter"
            raise FileNotFoundError(errno.ENOENT, cause, path)
        images += filterfalse(repeats.is_another_name, found)
    return images


def _opened_up(entry: Entry, rules: Rules) -> Iterable[Entry]:
    if not isinstance(entry, Archive):
        return [entry]
    from .archives import ArchiveSearch  # tarfile and zipfile are slow to import.

    return ArchiveSearch(entry, rules).entries()


def _patterns(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
