"""Finds the images in folders, globs, archives and numbered sequences.

`paths` says what a path stands for, and gives an entry for everything that it meets. `archives`
does the same inside an archive. The modules `unpacking`, `spool` and `gaps` serve only the command.
"""

import errno
import os
import warnings
from collections.abc import Iterable

from ..errors import SgiError, SgiWarning
from ..findings import counted
from ..options import Errors, ReadSettings
from ..sources import Path, path_of
from ..sources.members import Member
from .archives import opened_up
from .entries import Doubt, Found, Ignored, Lost, Rules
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
        salvages=ReadSettings(errors=errors).errors == "salvage",
    )
    is_one = isinstance(paths, str | bytes | os.PathLike)
    given = [path_of(each) for each in ([paths] if is_one else paths)]  # type: ignore[arg-type, union-attr]
    if not given:
        raise FileNotFoundError(errno.ENOENT, "No image, since the list of paths is empty")
    return [image.place for image in images_in(given, rules)]


def images_in(paths: str | list[str], rules: Rules) -> list[Found]:
    """Raises an error for anything that may have lost an image, unless the rules salvage."""
    images: list[Found] = []
    repeats = Repeats()
    for path, entries in search([paths] if isinstance(paths, str) else paths, rules):
        found: list[Found] = []
        losses: list[Exception] = []
        ignored = unsearched = 0
        for entry in (inner for each in entries for inner in opened_up(each, rules)):
            match entry:
                case Found():
                    found.append(entry)
                case Ignored():
                    ignored += 1
                    unsearched += bool(entry.archive)
                case Doubt(name, message):
                    warnings.warn(SgiWarning(f"{name}: {message}"), stacklevel=3)
                case Lost(_, error):
                    losses.append(error)
        for error in losses:
            if not found or isinstance(error, FileNotFoundError):
                raise error
            if not rules.salvages:
                raise _with_advice(error)
            warnings.warn(SgiWarning(str(error)), stacklevel=3)
        if not found:
            cause = "No SGI or Img image" + f" among {counted(ignored, 'file')}" * bool(ignored)
            if unsearched:
                cause += f", with {counted(unsearched, 'archive')} that find does not enter"
            raise FileNotFoundError(errno.ENOENT, cause, path)
        images += (image for image in found if not repeats.is_another_name(image))
    return images


def _with_advice(error: Exception) -> Exception:
    if isinstance(error, OSError):
        return OSError(error.errno, f"{error.strerror}. {_SALVAGE}", error.filename)
    assert isinstance(error, SgiError)
    return type(error)(f"{error} {_SALVAGE}.")


def _patterns(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
