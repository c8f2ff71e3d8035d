"""The public functions that write one image. They check it, plan its files, and write them."""

import gzip
import io
import os
import re
from dataclasses import replace
from typing import IO, Any, Protocol, TypeAlias, Unpack

from . import kernels, output
from .arrays import Array
from .errors import Message, Option, SgiError
from .formats import img_rgb, img_writer, sgi_writer
from .formats.pixels import doubtful_axes, pixels_of
from .formats.signatures import FOREIGN_SUFFIXES
from .options import FormatName, WriteOptions, WriteSettings, write_settings
from .output import Change as Change
from .output.sinks import Content, as_bytes
from .reading import palette_of
from .sources import Path, name_of, path_of
from .sources.compressed import split_suffix

FORMATS_BY_SUFFIX: dict[str, FormatName] = {".p": "scmi", ".scmi": "scmi", ".a": "img-rgb"}
_OTHER_SUFFIXES = (
    ".7z .br .bz .lz .lz4 .lzma .lzo .rar .tar .taz .tbz .tbz2 .tgz .txz .tzst .zip .zst .zstd "
    ".avi .mkv .mov .mp4 .mpg .webm .dcm .h5 .mat .nii .npz .eps .j2c .jpf .jpx .jxr .ps .psb .xcf"
)
_REFUSED_SUFFIXES = FOREIGN_SUFFIXES.union(_OTHER_SUFFIXES.split())
_SGI_OPTIONS = ("compression", "share_rows", "name", "pixmin", "pixmax", "colormap")
_UNSTORABLE = {
    "sgi": ("palette", "associated"),
    "scmi": _SGI_OPTIONS,
    "img-rgb": (*_SGI_OPTIONS, "palette"),
}
_DEFAULTS = WriteSettings()


class OpenFile(Protocol):
    """fsspec's description of a file that is not open yet."""

    path: str

    def __enter__(self) -> Any: ...


Target: TypeAlias = Path | OpenFile


def imwrite(
    target: Target | IO[bytes] | io.IOBase, image: Array, /, **options: Unpack[WriteOptions]
) -> None:
    """Writes one image to a path, a binary file object or an fsspec OpenFile.

    The image is a uint8 or uint16 array of shape (H, W) or (H, W, C), or a Pillow image. For many
    images, use `imwrite_batch`. A name that ends in .p or .scmi gets an SCMI file, and one that
    ends in .a gets the four files of Img RGB. Another format's suffix, such as .png, is refused,
    and any other name gets an SGI file. A further .gz, .Z, .bz2 or .xz compresses the file.

    format=None        "sgi", "scmi" or "img-rgb", whatever the suffix
    dtype=None         "uint8" or "uint16", the depth of the file; floats from 0 to 1 need it
    compression="rle"  for SGI; "none" is verbatim, and "best" is the smallest file
    share_rows=True    stores equal RLE rows only once
    layout="hwc"       "chw" takes (C, H, W); either one accepts a shape that looks like a mistake
    origin="top"       "bottom" takes an array with the bottom row first
    threads=1          how many threads share one image; None is every usable core
    backend=None       a name from `backends`; by default, the fastest
    name=""            the name in an SGI header, of up to 79 bytes
    pixmin=0           the low end of the range in an SGI header
    pixmax=None        its high end; by default, full scale
    colormap="normal"  for SGI, "dithered", "screen" or "colormap"; the array holds stored values
    palette=None       for SCMI, the colours of an image of indices: an (N, 3) array or a path
    associated=b""     for Img, your application's own bytes

    Raises SgiError if the format cannot store the image or an option, and OSError. A path is
    replaced atomically: after any error, it still has its old contents.

    >>> sgi_fast.imwrite("wing.rgb", image, compression="best", name="left wing")
    """
    settings = write_settings(options) if options else _DEFAULTS
    if not hasattr(target, "write") or isinstance(target, os.PathLike | io.TextIOBase):
        place = place_of(target)
        shape: tuple[int, ...] = getattr(image, "shape", ())
        is_doubtful = len(shape) == 3 and shape[2] > 4 and not settings.layout
        # A numbered pattern shows that the array is a stack of frames.
        if is_doubtful and re.search(r"%\d*d|#[#.]", os.path.basename(name := name_of(place))):
            raise doubtful_axes(name, "an array", shape)
        output.write(prepare(place, image, settings))
    else:
        output.write_stream(target, encoded(image, settings, name_of(target)))


def encode(image: Array, /, **options: Unpack[WriteOptions]) -> bytes:
    """Returns the bytes of the file that `imwrite` would write. The format is SGI by default.

    The options are those of `imwrite`. Raises SgiError if the format cannot store the image.

    >>> data = sgi_fast.encode(image, compression="none")
    """
    return encoded(image, write_settings(options) if options else _DEFAULTS)


def encoded(image: object, settings: WriteSettings, name: str = "<bytes>") -> bytes:
    return as_bytes(_content(name, image, settings), settings.backend)


def place_of(target: Any) -> Any:
    """Checks a target, and returns its path, or else the OpenFile of a file system of fsspec."""
    if isinstance(target, str | os.PathLike):
        if "://" in (path := path_of(target)):
            raise SgiError(f'{path}: a URL is not a path. Pass fsspec.open(url, "wb") instead.')
        return path
    if not hasattr(target, "fs"):
        raise TypeError(f"expected a path or a binary file, not {type(target).__name__}")
    if target.mode not in ("wb", "xb", "ab"):
        raise SgiError(f'{target.path}: the mode is "{target.mode}". Pass fsspec.open(url, "wb").')
    # fsspec would empty a local file before it writes, and a path is replaced atomically.
    is_local = type(target.fs).__name__ == "LocalFileSystem"
    return target.path if is_local and target.mode == "wb" and not target.compression else target


def prepare(place: Any, image: object, settings: WriteSettings) -> Change:
    """Returns the change for a path. An OpenFile has no hidden names, so it is written at once."""
    if isinstance(place, str):
        return plan_write(place, image, settings)
    name = place.path
    data = encoded(image, _by_suffix(name, settings), name)
    if not place.compression:
        data = compress(data, split_suffix(name)[1], settings.backend)
    with place as file:
        output.write_stream(file, data)
    return Change({})


def plan_write(path: str, image: object, settings: WriteSettings) -> Change:
    """Checks the image, and returns what writing it to the path will do."""
    if set_name := four_file_name(path, settings):
        settings = replace(settings, format="img-rgb")
        _refuse_unstorable(path, settings)
        contents = img_writer.four_files(path, pixels_of(path, image, settings), settings)
        files = {
            set_name.sibling(letter): compress(data, set_name.suffix, settings.backend)
            for letter, data in contents.items()
        }
        return Change(files, img_writer.outdated_files(set_name))
    content = _content(path, image, _by_suffix(path, settings))
    if suffix := split_suffix(path)[1]:
        content = compress(as_bytes(content, settings.backend), suffix, settings.backend)
    return Change({path: content})


def four_file_name(path: str, settings: WriteSettings) -> img_rgb.SetName | None:
    """The parts of the path, if writing to it gives the four files of an Img RGB image.

    Any of the four names opens such an image, so any of them replaces it too.
    """
    if path[-2:] not in img_rgb.ENDINGS or not (set_name := img_rgb.set_name_of(path)):
        return None
    if (format := _by_suffix(path, settings).format) == "img-rgb":
        return set_name
    old = img_writer.old_files(set_name, whole=False)
    if format and path in old:
        raise SgiError(
            f"{path}: this is one of the files of an Img RGB image, which a file in {format} "
            "format would ruin. Choose another name, or delete the image first."
        )
    return set_name if old and not format else None


def _by_suffix(path: str, settings: WriteSettings) -> WriteSettings:
    """Takes the format from the suffix, unless the caller has chosen one."""
    suffix = os.path.splitext(split_suffix(path)[0])[1].lower()
    if settings.format:
        return settings
    if suffix in _REFUSED_SUFFIXES:
        raise SgiError(
            f"{path}: imwrite does not write {suffix} files. It writes SGI and Img, plain or as "
            '.gz, .bz2, .xz or .Z. format="sgi" puts a plain SGI file under this name, and '
            "`sgi-fast convert` writes other formats."
        )
    format = FORMATS_BY_SUFFIX.get(suffix)
    return replace(settings, format=format) if format else settings


def _content(name: str, image: object, settings: WriteSettings) -> Content:
    if settings is not _DEFAULTS:
        _refuse_unstorable(name, settings)
    if settings.format == "img-rgb":
        raise SgiError(
            f"{name}: Img RGB is four files, so it can be written only to a path that ends in "
            ".a, .r, .g or .b."
        )
    pixels = pixels_of(name, image, settings)
    if settings.format != "scmi":
        return sgi_writer.content(name, pixels, settings)
    palette = settings.palette
    palette = palette_of(palette, settings.backend) if isinstance(palette, str) else palette
    return img_writer.scmi(name, pixels, palette, settings)


def _refuse_unstorable(name: str, settings: WriteSettings) -> None:
    """An option that the format cannot store is an error, so that it is not lost unnoticed."""
    format = settings.format or "sgi"
    for option in _UNSTORABLE[format]:
        value, default = getattr(settings, option), getattr(_DEFAULTS, option)
        if option == "compression" and value == "none":  # which is how Img stores its samples
            continue
        if value is not default and (default is None or value != default):
            problem = f" is for another format, and {format} cannot store it. Leave it out."
            raise SgiError(Message(f"{name}: ", Option(option), problem))


def compress(data: bytes, suffix: str, backend: str | None = None) -> bytes:
    """Compresses a file as its suffix says. Any other suffix leaves the data as it is."""
    match suffix.lower():
        case ".z":  # The header has the magic number, and allows codes of 16 bits and CLEAR.
            return b"\x1f\x9d\x90" + bytes(kernels.load(backend).lzw_encode(data))
        case ".gz":
            return gzip.compress(data, compresslevel=6, mtime=0)
        case ".bz2":
            import bz2  # Python can be built without this module and the next.

            return bz2.compress(data)
        case ".xz":
            import lzma

            return lzma.compress(data)
    return data
