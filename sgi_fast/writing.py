"""The public functions that write one image. They check it, plan its files, and write them."""

import gzip
import io
import os
from dataclasses import replace
from os.path import splitext
from typing import IO, Any, Unpack

from . import kernels, output
from .arrays import Array
from .errors import SgiError
from .formats import img_writer, sgi_writer
from .formats.img_rgb import SetName, set_name_of
from .formats.pixels import pixels_of
from .formats.signatures import FOREIGN_SUFFIXES
from .options import FormatName, WriteOptions, WriteSettings, write_settings
from .output import Change as Change
from .output.sinks import Content, as_bytes
from .reading import palette_of
from .sources import Openable, Path, name_of, path_of
from .sources.compressed import split_suffix

FORMATS_BY_SUFFIX: dict[str, FormatName] = {".p": "scmi", ".scmi": "scmi", ".a": "img-rgb"}
_OTHER_SUFFIXES = (
    ".7z .br .bz .lz .lz4 .lzma .lzo .rar .tar .taz .tbz .tbz2 .tgz .txz .tzst .zip .zst .zstd "
    ".avi .mkv .mov .mp4 .mpg .webm .dcm .h5 .mat .nii .npz .eps .j2c .jpf .jpx .jxr .ps .psb .xcf"
)
_REFUSED_SUFFIXES = FOREIGN_SUFFIXES.union(_OTHER_SUFFIXES.split())
_FSSPEC_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}

Target = Path | Openable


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
    settings = write_settings(options)
    if not hasattr(target, "write") or isinstance(target, os.PathLike | io.TextIOBase):
        output.write(prepare(place_of(target), image, settings))
    else:
        name = name_of(target)
        # A file object may do its own compressing, so only another picture format is refused.
        _by_suffix(name, settings, FOREIGN_SUFFIXES)
        output.write_stream(target, encoded(image, settings, name))


def encode(image: Array, /, **options: Unpack[WriteOptions]) -> bytes:
    """Returns the bytes of the file that `imwrite` would write. The format is SGI by default.

    The options are those of `imwrite`. Raises SgiError if the format cannot store the image.

    >>> data = sgi_fast.encode(image, compression="none")
    """
    return encoded(image, write_settings(options))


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
    return target.path if is_local and _is_plain(target) else target


def _is_plain(file: Any) -> bool:
    """Whether the OpenFile replaces its file, with no other compression than its name asks for."""
    named = _FSSPEC_COMPRESSIONS.get(split_suffix(file.path)[1])
    return file.mode == "wb" and file.compression in (None, named)


def prepare(place: Any, image: object, settings: WriteSettings) -> Change:
    """Returns the change for a path. An OpenFile has no hidden names, so it is written at once."""
    if isinstance(place, str):
        return plan_write(place, image, settings)
    name = place.path
    data = encoded(image, _by_suffix(name, settings), name)
    if _is_plain(place) or not place.compression:
        data = compress(data, split_suffix(name)[1], settings.backend)
    if _is_plain(place):
        # Closing a file commits an upload even after an error. This call stores all or nothing.
        place.fs.pipe_file(name, data)
    else:
        with place as file:
            output.write_stream(file, data)
    return Change({})


def plan_write(path: str, image: object, settings: WriteSettings) -> Change:
    """Checks the image, and returns what writing it to the path will do."""
    suffix = split_suffix(path)[1]
    if set_name := four_file_name(path, settings):
        settings = replace(settings, format="img-rgb")
        contents = img_writer.four_files(path, pixels_of(path, image, settings), settings)
        files = {
            set_name.sibling(letter): compress(data, suffix, settings.backend)
            for letter, data in contents.items()
        }
        return Change(files, img_writer.outdated_files(path, set_name))
    content = _content(path, image, _by_suffix(path, settings))
    return Change({path: compress(content, suffix, settings.backend)})


def four_file_name(path: str, settings: WriteSettings) -> SetName | None:
    """The parts of the path, if writing to it gives the four files of an Img RGB image.

    Any of the four names opens such an image, so any of them replaces it too.
    """
    set_name = set_name_of(path)
    if not set_name or (format := _by_suffix(path, settings).format) == "img-rgb":
        return set_name
    old = img_writer.old_files(set_name, whole=False)
    if format and path in old:
        raise SgiError(
            f"{path}: this is one of the files of an Img RGB image, which a file in {format} "
            "format would ruin. Choose another name, or delete the image first."
        )
    return set_name if old and not format else None


def _by_suffix(
    path: str, settings: WriteSettings, refused: Any = _REFUSED_SUFFIXES
) -> WriteSettings:
    """Takes the format from the suffix, unless the caller has chosen one."""
    if settings.format:
        return settings
    suffix = splitext(split_suffix(path)[0])[1].lower()
    if suffix in refused:
        raise SgiError(
            f"{path}: imwrite does not write {suffix} files. It writes SGI and Img, plain or as "
            '.gz, .bz2, .xz or .Z. format="sgi" puts a plain SGI file under this name, and '
            "`sgi-fast convert` writes other formats."
        )
    format = FORMATS_BY_SUFFIX.get(suffix)
    return replace(settings, format=format) if format else settings


def _content(name: str, image: object, settings: WriteSettings) -> Content:
    if settings.format == "img-rgb":
        raise SgiError(
            f"{name}: Img RGB is four files, so it can be written only to a path that ends in "
            ".a, .r, .g or .b."
        )
    pixels, palette = pixels_of(name, image, settings), settings.palette
    if settings.format != "scmi":
        return sgi_writer.content(name, pixels, settings)
    palette = palette_of(palette, settings.backend) if isinstance(palette, str) else palette
    return img_writer.scmi(name, pixels, palette, settings)


def compress(content: Any, suffix: str, backend: str | None = None) -> Any:
    """Compresses a file's Content as its suffix says. With no suffix, it stays as it is."""
    if not suffix:
        return content
    data = as_bytes(content, backend)
    match suffix.lower():
        case ".z":  # The header has the magic number, and allows codes of 16 bits and CLEAR.
            return b"\x1f\x9d\x90" + kernels.load(backend).lzw_encode(data)
        case ".gz":
            return gzip.compress(data, compresslevel=6, mtime=0)
        case ".bz2":
            import bz2  # Python can be built without this module and the next.

            return bz2.compress(data)
    import lzma

    return lzma.compress(data)
