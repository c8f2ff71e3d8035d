"""Reads other formats. A variant is read only if the tests check it against another program."""

import os
import struct
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np

from ....errors import LimitError, SgiError, SgiWarning
from ....formats.detect import open_source
from ....options import ReadSettings
from ....streams.inputs import Input
from ....streams.opening import PathOrMember
from ...terminal import require
from . import complaints, joined, netpbm
from .joined import HEAD, OURS, UNKNOWN, Kind
from .samples import Picture, Request
from .spans import Span

# The exceptions that the libraries raise for a file that they cannot read.
_DAMAGE = (
    *(ValueError, RuntimeError, OSError, EOFError, LookupError, SyntaxError),
    *(ArithmeticError, TypeError, struct.error),
)
_NOT_PICTURES = ("XVThumb", "MPEG", "HDF5", "GRIB", "BUFR")
# A file with such a suffix is a picture, perhaps ruined, unless it is AppleDouble or a thumbnail.
_SUFFIXES = "png tif tiff jpg jpeg jp2 avif bmp dds gif npy pam pbm pcx pgm ppm psd qoi tga webp"
_SIDE_FILES = (b"\0\5\x16\7", b"P7 332")
# These kinds are handed on before the next picture arrives, so that a live pipe has no delay.
_LIVE = ("PNG", "NPY", "netpbm")
_OWN_READERS = (*_LIVE, "TIFF", "JPEG 2000")
_ENOUGH_TO_IDENTIFY = 1 << 20


class NotAnImage(Exception):
    """No library knows the file."""


def is_image(place: PathOrMember | bytes, name: str = "") -> bool:
    """Whether a file in a folder is worth converting, given the file or its start and its name."""
    suffix = os.path.splitext(str(name or place))[1][1:].lower()
    # Pillow's plugins raise all kinds of error on files that are not theirs.
    with suppress(Exception), closing(open_source(place, ReadSettings(), True)) as source:
        if isinstance(source, Input) and not (span := Span(source)).read(0, 6).startswith(
            _SIDE_FILES
        ):
            is_clear = suffix in _SUFFIXES.split() or joined.kind_at(span).name in _OWN_READERS
            with complaints.collected():
                return is_clear or _pillow_knows(span)
    return False


def _pillow_knows(span: Span) -> bool:
    """Looks only at the start, because a pipe of no known kind may be endless."""
    if not find_spec("PIL"):
        return False
    try:
        image = _module("pillow").identify(span.read(0, _ENOUGH_TO_IDENTIFY))
    except (LimitError, OSError):  # It is a huge picture, or an icon that needs all its bytes.
        return True
    return image is not None and image.format not in _NOT_PICTURES


def _module(name: str) -> Any:
    """Each of these modules needs a library that may not be installed."""
    require("PIL", "imagecodecs", *["tifffile"] * (name == "tiff"))
    return import_module(f".{name}", __name__)


def read(source: Input, request: Request) -> Iterator[Picture]:
    """Yields every picture, even where several files follow one another."""
    pictures = _pictures(Span(source), request)
    while True:
        with complaints.collected() as heard:
            picture = next(pictures, None)
        if heard:
            problem = f"the file is damaged: {heard[0]}"
            request.refuse_or_salvage(problem, "picture-damaged", "what could be read")
        if picture is None:
            return
        is_grey = picture.samples.shape[2:] == (1,)
        yield picture._replace(samples=picture.samples[:, :, 0]) if is_grey else picture


def _pictures(span: Span, request: Request) -> Iterator[Picture]:
    number, kind = 1, joined.kind_at(span)
    try:
        if kind in joined.VAGUE and not _pillow_knows(span):
            raise NotAnImage
        while True:
            size, at = yield from _first_file(span, kind, request, number == 1)
            following = joined.kind_at(span.after(at), kind)
            is_padded = bool(span.read(size, at - size).strip())
            if is_padded or following == UNKNOWN:
                break
            span.source.advance(at)
            number, kind = number + 1, following
    except _DAMAGE as error:
        if isinstance(error, LimitError) or getattr(error, "errno", None):
            raise
        problem = str(error)
        if not isinstance(error, SgiError):
            problem = f"the file is damaged, or of a kind that is not read: {error}"
        if number > 1 or problem == joined.CUT_SHORT:
            problem = f"picture {number}: {problem}"
        if number == 1:
            raise SgiError(problem) from None
        request.refuse_or_salvage(problem, "image-lost", "the pictures before it")
    else:
        if is_padded or span.read(at, 1):
            report_rest(span, at, request, number)


def _first_file(
    span: Span, kind: Kind, request: Request, is_first: bool
) -> Generator[Picture, None, tuple[int, int]]:
    """Yields the pictures of the file that starts here. Returns where it and its padding end."""
    size = span.available(end := joined.end_of(span, kind))
    joined.check_own_kind(span, size, kind)
    pictures = _decoded(span, size, kind.name, request)
    if kind.name == "JPEG" and size == end:
        # From a pipe, a smaller JPEG is the next frame, unless the output has no room for one.
        is_photograph = is_first and (request.size is not None or request.has_room_for_one)
        end, changes = _past_previews(span, size, is_photograph)
        size, pictures = end, (each._replace(changes=each.changes + changes) for each in pictures)
    # The last samples of a frame that is cut short can be the first bytes of the next header.
    beginnings = tuple(span.read(0, count) for count in range(1, 12))
    if (
        kind.name in _LIVE
        and size == end
        and not span.read(max(1, size - 11), 11).endswith(beginnings)
    ):
        yield from pictures
    at = joined.next_start(span, size, kind, size == end)
    yield from pictures
    return size, at


def _decoded(span: Span, size: int, kind: str, request: Request) -> Iterator[Picture]:
    max_bytes = request.settings.max_bytes
    if kind == OURS.name:
        raise SgiError("an SGI or Img image cannot follow a picture of another format.")
    if kind == "NPY":
        # Given something that looks like a real file, older numpy asks it for a descriptor.
        reader: Any = SimpleNamespace(read=span.file(size).read)
        array = np.lib.format.read_array(reader, allow_pickle=False)
        is_planar = request.layout == "chw" and array.ndim == 3
        yield Picture(array.transpose(1, 2, 0) if is_planar else array, {})
    elif kind == "TIFF":
        yield from _module("tiff").read(span.file(size), max_bytes)
    elif kind == "netpbm":
        yield netpbm.read(span.read(0, size), max_bytes)
    else:
        name = {"PNG": "png", "JPEG 2000": "jpeg2000"}.get(kind, "pillow")
        yield _module(name).read(span.read(0, size), max_bytes)


def _past_previews(span: Span, size: int, is_photograph: bool) -> tuple[int, tuple[str, ...]]:
    """Cameras append smaller pictures to a JPEG: those that its header lists, or else one.

    Returns where they end, and what the record should say about them.
    """
    identify = _module("pillow").identify
    first = identify(span.read(0, size), True)
    end, count, listed = size, 0, getattr(first, "n_frames", 1) - 1
    while first and (listed or is_photograph):
        rest = span.after(joined.after_padding(span, end))
        if (kind := joined.kind_at(rest)).name != "JPEG":
            break
        other = identify(rest.read(0, length := rest.available(joined.end_of(rest, kind))), True)
        count, end = count + 1, rest.start + length
        is_smaller = other and other.width * other.height < first.width * first.height
        if not is_smaller or count > max(listed, 1):  # They are pictures in their own right.
            return size, ()
    what = f"{count} more JPEG picture{'s were' if count > 1 else ' was'} left out"
    return end, (f"previews: {what}",) * bool(count)


def report_rest(span: Span, at: int, request: Request, count: int = 1) -> None:
    """Junk after a lone picture is common, and is only warned of unless it is a picture too."""
    junk = span.read(at, HEAD)
    is_picture = joined.kind_at(span.after(at), OURS) != UNKNOWN
    if count > 1 or is_picture or joined.resembles(junk, span.read(0, HEAD)):
        problem = (
            f"picture {count} is followed by padding, by a damaged picture or by one of a "
            "format that cannot follow it"
        )
        request.refuse_or_salvage(problem, "image-lost", "the pictures up to there")
    elif junk:
        warn_of_junk(at, request)


def warn_of_junk(at: int, request: Request) -> None:
    message = f"more bytes follow the image, from byte {at:,} on. They were not converted."
    request.warn(SgiWarning(message), ["trailing-bytes"])
