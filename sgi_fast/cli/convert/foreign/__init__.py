"""Reads other formats. A variant is read only if the tests check it against another program."""

import io
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from importlib.util import find_spec
from typing import IO, NamedTuple

from ....errors import LimitError, SgiError
from ....formats import signatures
from ....formats.detect import open_source
from ....options import Layout, ReadSettings
from ....streams.inputs import CHUNK, Input
from ....streams.opening import PathOrMember
from ...terminal import require
from . import ends, joined, netpbm, npy
from .samples import DAMAGE, Picture
from .spans import Span

_NOT_PICTURES = ("XVThumb", "MPEG", "HDF5", "GRIB", "BUFR")
# These kinds are handed on before the next picture arrives, so that a live pipe has no delay.
_LIVE = ("PNG", "NPY", "netpbm")
_ENOUGH_TO_IDENTIFY = 8 << 20  # Pillow decodes an icon as it opens it, so it needs all of one.
_CUT_SHORT = "it is cut short, and another picture begins inside it."


class NotAnImage(Exception):
    """No library knows the file."""


class ForeignRequest(NamedTuple):
    max_bytes: int | None
    layout: Layout | None  # of NPY files
    is_file: Callable[[], bool]  # In a file, but not in a pipe, a smaller JPEG is a preview.
    has_room_for_one: bool  # The output can hold only one picture.
    salvages: bool
    warn: Callable[[str, str], None]  # takes a message, and the code of the finding


def is_image(place: PathOrMember | bytes) -> bool:
    """Whether a file in a folder is worth converting. XV's thumbnails are not."""
    # Pillow's plugins raise all kinds of error on files that are not theirs.
    with suppress(Exception), closing(open_source(place, ReadSettings(), True)) as source:
        if not isinstance(source, Input):  # It is one of the four files of an Img RGB image.
            return False
        span = Span(source)
        head = span.read(0, joined.HEAD)
        if head.startswith(npy.MAGIC) or _has_image_signature(head):
            return True
        if find_spec("PIL"):
            from . import pillow

            source.holds(CHUNK)  # The start of a stream is enough to tell.
            image = pillow.identify(span.file(source.size))
            return image is not None and image.format not in _NOT_PICTURES
    return False


def _has_image_signature(head: bytes) -> bool:
    return (signatures.signature_of(head) or "").endswith("image")


def read(source: Input, request: ForeignRequest) -> Iterator[Picture]:
    """Yields every picture, even where several files follow one another."""
    reader = _Reader(source, request)
    try:
        for picture in reader.pictures():
            is_grey = picture.samples.shape[2:] == (1,)
            yield picture._replace(samples=picture.samples[:, :, 0]) if is_grey else picture
        return
    except ends.CutShort:
        problem = f"picture {reader.number}: {_CUT_SHORT}"
    except DAMAGE as error:
        if isinstance(error, LimitError) or getattr(error, "errno", None):
            raise
        problem = str(error)
        if not isinstance(error, SgiError):
            problem = f"the file is damaged, or of a kind that is not read: {error}"
        problem = f"picture {reader.number}: {problem}" if reader.number > 1 else problem
    if reader.number == 1:
        raise SgiError(problem)
    problem = problem.removesuffix(".")
    if not request.salvages:
        raise SgiError(f"{problem}. --errors salvage converts the pictures before it.")
    request.warn(f"{problem}. The rest was not read.", "image-lost")


class _Reader:
    def __init__(self, source: Input, request: ForeignRequest) -> None:
        self.span, self.request = Span(source), request
        self.number = 1  # of the picture that is being read

    def pictures(self) -> Iterator[Picture]:
        span, kind = self.span, joined.kind_at(self.span)
        if not kind or kind.is_vague:
            self._check_is_known()
        if not kind:
            whole = list(self._decode(span.file(span.available()), joined.UNKNOWN.name))
            joined.check_whole(span, joined.UNKNOWN, None)
            yield from whole
            return
        while True:
            end = joined.end_of(span, kind)
            size = span.available(end)
            is_live = kind.name in _LIVE and size == end
            if not is_live or (kind.name != "PNG" and joined.repeats_its_header(span, size)):
                joined.check_whole(span, kind, end)
            if kind.name == "TIFF" and end and size < end:  # tifffile would guess the lost tags.
                raise SgiError("the file is a TIFF image, but damaged: it is cut short.")
            pictures = self._decode(span.file(size), kind.name)
            if kind.name == "JPEG":
                picture = next(pictures)
                size, losses = self._pass_previews(size, kind)
                pictures = iter([picture._replace(changes=picture.changes + losses)])
            yield from pictures

            at = joined.next_start(span, size, kind)
            if joined.owner_of_padding(span, size, at):
                raise ends.CutShort
            if at is None:
                return
            if not (following := joined.kind_at(span.after(at), kind)):
                if is_live:
                    joined.check_whole(span, kind, end)
                self._report_junk(at)
                return
            span.source.advance(at)
            self.number, kind = self.number + 1, following

    def _check_is_known(self) -> None:
        """Looks only at the start, because a pipe of no known kind may be endless."""
        start = self.span.read(0, _ENOUGH_TO_IDENTIFY)
        if find_spec("PIL"):
            from . import pillow

            if pillow.identify(io.BytesIO(start), is_unlimited=self.request.max_bytes is None):
                return
        if _has_image_signature(start):
            raise SgiError(f"the file is {signatures.signature_of(start)}, but damaged.")
        raise NotAnImage

    def _decode(self, file: IO[bytes], kind: str) -> Iterator[Picture]:
        max_bytes = self.request.max_bytes
        if kind == "NPY":
            return iter([npy.read(file, self.request.layout)])
        if kind == "netpbm":
            return iter([netpbm.read(file, max_bytes)])
        require("PIL", "imagecodecs", *["tifffile"] * (kind == "TIFF"))
        if kind == "PNG":
            from . import png

            return iter([png.read(file, max_bytes)])
        if kind == "TIFF":
            from . import tiff

            return tiff.read(file, max_bytes)
        from . import jpeg2000, pillow

        return iter([(jpeg2000 if kind == "JPEG 2000" else pillow).read(file, max_bytes)])

    def _pass_previews(self, end: int, jpeg: joined.PictureKind) -> tuple[int, tuple[str, ...]]:
        """Cameras and phones append previews and depth maps to a photograph.

        Returns where those end, and what the record should say about them.
        """
        from . import pillow

        span, request = self.span, self.request
        area, declared = pillow.area_and_extras(span.file(end))
        allows_undeclared = self.number == 1 and (request.is_file() or request.has_room_for_one)
        past, areas = end, list[int]()
        while len(areas) < declared or allows_undeclared:
            at = joined.next_start(span, past, jpeg)
            if at is None or not (kind := joined.kind_at(extra := span.after(at), jpeg)):
                break
            size = extra.available(joined.end_of(extra, kind))
            other = pillow.area_and_extras(extra.file(size))[0] if kind == jpeg else area
            if kind != jpeg or (other >= area and len(areas) >= declared):
                if len(areas) > declared:  # It is a series of pictures of several sizes after all.
                    return end, ()
                break
            past = at + size
            areas.append(other)
        if not areas:
            return end, ()
        what = f"{len(areas)} more JPEG picture{'s were' if len(areas) > 1 else ' was'} left out"
        is_usual = len(areas) <= declared or (request.is_file() and len(areas) == 1)
        if not is_usual or max(areas) >= area:
            request.warn(f"{what}, as previews or other views of the first.", "trailing-bytes")
        return past, (f"previews: {what}",)

    def _report_junk(self, at: int) -> None:
        """After a lone picture, junk is common and is only warned of, unless it was a picture."""
        junk, head = self.span.read(at, joined.HEAD), self.span.read(0, joined.HEAD)
        if self.number == 1 and not joined.resembles(junk, head):
            self.request.warn(junk_warning(at), "trailing-bytes")
            return
        self.number += 1
        raise SgiError("it is damaged, or of a format that cannot follow the one before it.")


def junk_warning(at: int) -> str:
    return f"more bytes follow the image, from byte {at:,} on. They were not converted."
