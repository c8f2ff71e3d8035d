"""Reads other formats. A variant is read only if the tests check it against another program."""

import itertools
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from io import BytesIO
from math import prod

import numpy as np

from ....errors import LimitError, SgiError, SgiWarning
from ....formats.pixels import check_axes
from ....options import ReadSettings
from ....sources import Place, open_source
from ....sources.kinds import Source
from ...terminal import MissingExtra
from . import complaints, joined, kinds, netpbm
from .joined import kind_at, size_of
from .kinds import VAGUE, Kind, codestream, dds, jp2, jpeg, npy, ours, pnm
from .samples import Picture, Request, adapter
from .spans import Span, SpanFile

_NOT_PICTURES = ("XVThumb", "MPEG", "HDF5", "GRIB", "BUFR")
# A file with such a suffix is a picture, perhaps ruined, unless it is AppleDouble or a thumbnail.
_SUFFIXES = "png tif tiff jpg jpeg jp2 avif bmp dds gif npy pam pbm pcx pgm ppm psd qoi tga webp"
_SIDE_FILES = (b"\0\5\x16\7", b"P7 332")
# These kinds are handed on before the next picture arrives, so that a live pipe has no delay.
_LIVE = (kinds.png, npy, pnm)
_ADAPTERS: dict[Kind | None, str] = {kinds.png: "png", jp2: "jpeg2000", codestream: "jpeg2000"}
_ENOUGH_TO_IDENTIFY = 1 << 20


def is_image(place: Place | bytes, name: str) -> bool:
    """Whether a file in a folder is worth converting, given the file or its start and its name."""
    # Pillow's plugins raise all kinds of error on files that are not theirs.
    with suppress(Exception), open_source(place, ReadSettings(), in_part=True) as source:
        if not (span := Span(source)).read(0, 6).startswith(_SIDE_FILES):
            suffix = os.path.splitext(name)[1][1:].lower()
            return bool(suffix in _SUFFIXES.split() or kind_at(span, ours) or _pillow_knows(span))
    return False


def _pillow_knows(span: Span) -> bool:
    """Looks only at the start, because a pipe of no known kind may be endless."""
    if not find_spec("PIL"):
        return False
    try:
        with complaints.collected():
            image = adapter("pillow").identify(BytesIO(span.read(0, _ENOUGH_TO_IDENTIFY)))
    except (LimitError, OSError):  # It is a huge picture, or an icon that needs all its bytes.
        return True
    return bool(image and image.format not in _NOT_PICTURES)


def read(source: Source, request: Request, refusal: SgiError) -> Iterator[Picture]:
    """Yields every picture, even where several files follow one another.

    Raises `refusal` if no library knows the file.
    """
    kind = kind_at(span := Span(source))
    if kind in (None, *VAGUE.values()) and not _pillow_knows(span):
        raise refusal
    pictures = _pictures(span, kind, request)
    while True:
        with complaints.collected() as heard:
            picture = next(pictures, None)
        if heard:
            problem = f"the file is damaged: {heard[0]}"
            request.refuse_or_salvage(problem, "picture-damaged", "what could be read")
        if picture is None:
            return
        yield picture


def _pictures(span: Span, kind: Kind | None, request: Request) -> Iterator[Picture]:
    try:
        for number in itertools.count(1):
            if kind is kinds.tiff:  # It is parsed only once, because that is slow.
                stated, pictures = adapter("tiff").read(span, request.settings.max_bytes)
            else:
                pictures = _decoded(span, stated := size_of(span, kind), kind, request)
            is_exact = (size := span.available(stated)) == stated
            if size < stated and kind in (kinds.tiff, dds):  # Their readers would guess the rest.
                warnings.warn("it is cut short", stacklevel=1)
            joined.check_own_kind(span, size, kind)
            if kind is jpeg and is_exact:
                size, previews = _past_previews(span, size, request, number)
                pictures = (each._replace(changes=each.changes + previews) for each in pictures)
            if kind in _LIVE and is_exact and not joined.may_end_in_header(span, size):
                yield from pictures
            at = joined.next_start(span, size, kind, is_exact)
            yield from pictures
            is_padded = span.read(size, at - size).strip()
            if is_padded or not (kind := kind_at(span.after(at), kind)):
                break
            span.source.advance(at)
    except Exception as error:  # The libraries raise all kinds of error for a damaged file.
        if isinstance(error, LimitError | MissingExtra | MemoryError) or getattr(
            error, "errno", None
        ):
            raise
        if not isinstance(error, SgiError):
            error = SgiError(f"the file is damaged, or of a kind that is not read: {error}")
        if number == 1:
            raise error from None
        problem = f"picture {number}: {error}"
        request.refuse_or_salvage(problem, "image-lost", "the pictures before it")
    else:
        if is_padded or span.read(at, 1):
            report_rest(span, at, request, number)


def _decoded(span: Span, size: int, kind: Kind | None, request: Request) -> Iterator[Picture]:
    file = SpanFile(span, span.available(size))
    if kind is ours:
        raise SgiError("an SGI or Img image cannot follow a picture of another format.")
    if kind is npy:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if not request.layout:
            check_axes(span.source.name, array.shape)
        is_planar = request.layout == "chw" and array.ndim == 3
        yield Picture(array.transpose(1, 2, 0) if is_planar else array, {})
    else:
        reader = netpbm if kind is pnm else adapter(_ADAPTERS.get(kind, "pillow"))
        yield reader.read(file.read(), request.settings.max_bytes)


def _past_previews(
    span: Span, size: int, request: Request, number: int
) -> tuple[int, tuple[str, ...]]:
    """Cameras append smaller pictures to a JPEG: those that its header lists, or else one.

    Returns where they end, and what the record should say about them.
    """
    identify = adapter("pillow").identify
    first, end, count = identify(SpanFile(span), True), size, 0
    # From a pipe, a smaller JPEG is the next frame, unless the output has no room for one.
    is_photograph = number == 1 and (request.size is not None or request.has_room_for_one)
    most = getattr(first, "n_frames", 1) - 1 or is_photograph
    while most and kind_at(rest := span.after(joined.after_padding(span, end))) is jpeg:
        other = identify(SpanFile(rest), True)
        count, end = count + 1, rest.start + rest.available(size_of(rest, jpeg))
        if count > most or not (first and other and prod(other.size) < prod(first.size)):
            return size, ()  # They are pictures in their own right.
    were = "pictures were" if count > 1 else "picture was"
    return end, (f"previews: {count} more JPEG {were} left out",) * bool(count)


def report_rest(span: Span, at: int, request: Request, count: int = 1) -> None:
    """Junk after a lone picture is common, and is only warned of unless it is a picture too."""
    if count > 1 or joined.is_lost_picture(span, at):
        problem = (
            f"picture {count} is followed by padding, by a damaged picture or by one of a "
            "format that cannot follow it"
        )
        request.refuse_or_salvage(problem, "image-lost", "the pictures up to there")
    elif span.read(at, 1):
        warn_of_junk(at, request)


def warn_of_junk(at: int, request: Request) -> None:
    message = f"more bytes follow the image, from byte {at:,} on. They were not converted."
    request.warn(SgiWarning(message), ["trailing-bytes"])
