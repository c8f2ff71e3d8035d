"""The flags of convert. The library's reading and writing options become flags here."""

import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from functools import partial
from typing import Any, get_args

from ...arrays import RESULT_DTYPES
from ...errors import message_of
from ...options import (
    READ_CHECKS,
    WRITE_CHECKS,
    AlphaRule,
    ColormapName,
    Compression,
    Errors,
    Layout,
    LevelsRule,
    Mode,
    Origin,
    ReadSettings,
    write_settings,
)
from ...reading import read_settings
from ..terminal import UsageError, with_flags
from .destinations import Destination, local_path

_READING = READ_CHECKS.keys() - {"layout"}
_WRITING = (WRITE_CHECKS.keys() - READ_CHECKS.keys()) | {"threads", "backend"}


# argparse names these functions in its errors, as in "invalid span value".
def span(text: str) -> slice:
    start, stop, *step = (int(bound) if bound else None for bound in text.split(":"))
    return slice(start, stop, *step)


def numbers(text: str) -> list[int]:
    return [int(number) for number in text.split(",")]


def limit(text: str) -> int | None:
    return None if text.lower() == "none" else int(text)


def add_arguments(parser: ArgumentParser) -> None:
    """The everyday flags come first. A library option that is not given keeps its own default."""
    output = "a folder, a file, a numbered pattern such as out.%%04d.png, or - for standard output"
    parser.add_argument(
        "-o", "--output", required=True, type=local_path, metavar="PATH", help=output
    )
    group: Any = parser

    def add(flag: str, help: str, kind: Any = None, metavar: str = "N") -> None:
        """`kind` is the choices of the flag's value, or the function that parses it, if any."""
        if choices := kind if isinstance(kind, list) else get_args(kind):
            group.add_argument(flag, help=help, choices=choices)
        elif kind:
            group.add_argument(flag, help=help, type=kind, metavar=metavar)
        else:
            group.add_argument(flag, help=help, action="store_true")

    formats = "png (the default), tiff, ppm, npy, jpg, sgi, rgb, rgb.gz, scmi, img-rgb and more"
    add("--to", f"the format to write: {formats}", str, "FORMAT")
    add("--overwrite", "replace outputs that exist; with --update, accept what that loses")
    add("--skip-existing", "leave outputs that exist alone, to resume a run")
    add("--update", "put edited pictures back, and replace only outputs whose pixels differ")
    add("--verify", "read each output back, and compare its samples with the source's")
    add("--json", "print a record of the run, with one line of JSON for each file")
    add("--dry-run", "say what would be done, and write nothing")

    group = parser.add_argument_group("names and times of the outputs")
    add("--keep-times", "give each output its source's modification time")
    group = group.add_mutually_exclusive_group()
    add("--keep-suffix", "convert a.rgb to a.rgb.png instead of a.png")
    add("--drop-suffix", "convert a.rgb.png to a.rgb, without adding a new suffix")

    options = partial(parser.add_argument_group, argument_default=SUPPRESS)
    group = options("changing the pixels")
    add("--mode", "convert to these channels", Mode)
    add("--dtype", "convert to this depth; floats run from 0 to 1", list(map(str, RESULT_DTYPES)))
    add("--rows", "read only these rows", span, "START:STOP[:STEP]")
    add("--columns", "read only these columns", span, "START:STOP[:STEP]")
    add("--channels", "read only these channels, in this order", numbers, "N,N")
    add("--origin", "which row comes first (default: top)", Origin)
    add("--raw", "give palette indices or packed values, not colours")
    add("--palette", "the palette for colour-indexed (SCREEN) SGI images", str, "FILE")
    add("--levels", "header stretches PIXMIN..PIXMAX fully; auto only in a dark image", LevelsRule)
    add("--alpha", "auto makes an all-zero alpha opaque", AlphaRule)

    group = options("damaged and very large files")
    errors = "strict (the default) refuses damage, tolerant fills bad rows, salvage takes cut files"
    add("--errors", errors, Errors)
    add("--max-bytes", "refuse a larger image (default: 2 GiB)", limit, "N|none")

    group = options("writing SGI and Img")
    compression = "rle (the default), none for verbatim or a plain TIFF, or best for the smallest"
    add("--compression", compression, Compression)
    again = "store equal rows again"
    group.add_argument("--no-share-rows", dest="share_rows", action="store_false", help=again)
    add("--name", "the name in the SGI header", str, "TEXT")
    add("--pixmin", "PIXMIN in the SGI header", int)
    add("--pixmax", "PIXMAX in the SGI header", int)
    add("--colormap", "COLORMAP in the SGI header", ColormapName)
    add("--associated", "your own data for an Img file", os.fsencode, "TEXT")

    group = options("writing other formats")
    add("--effort", "how hard to compress PNG and TIFF; more is slower (default: 1)", int, "1-9")
    add("--quality", "the quality of JPEG, AVIF or WebP; else WebP is lossless", int, "1-100")
    add("--layout", "the axes of NPY files, read or written", Layout)

    group = options("speed")
    add("--workers", "how many files to convert at once (default: one for each core)", int)
    add("--no-sync", "do not wait for the disk")
    add("--threads", "how many threads share one large image", int)
    add("--backend", "avx2, neon, portable or python", str, "NAME")
    parser.set_defaults(effort=1, quality=None, layout=None, workers=None, no_sync=False)


def check(given: Namespace, to: Destination) -> None:
    if given.skip_existing and (given.overwrite or given.update):
        raise UsageError("--skip-existing cannot be given with --overwrite or --update")
    if given.update and to.is_pipe:
        raise UsageError("--update needs files to compare, and --output names a pipe")
    for name, most in ("workers", 1024), ("effort", 9), ("quality", 100):
        if getattr(given, name) not in (None, *range(1, most + 1)):
            raise UsageError(f"--{name} must be from 1 to {most}")
    if given.quality and to.format.name not in ("JPEG", "WEBP", "AVIF"):
        raise UsageError(f"--quality is for JPEG, WebP and AVIF, not {to.format.name.upper()}")
    if given.json and given.output in ("-", "/dev/stdout", "/dev/fd/1"):
        raise UsageError("--json and --output cannot both have standard output")


def options_of(given: Namespace) -> tuple[ReadSettings, dict[str, Any]]:
    """Checks the reading settings and the writing options, before any file is touched."""
    reading = {name: value for name, value in vars(given).items() if name in _READING}
    writing = {name: value for name, value in vars(given).items() if name in _WRITING}
    try:
        write_settings(writing)
        style = {"effort": given.effort, "quality": given.quality, "layout": given.layout}
        return read_settings(reading), writing | style
    except (ValueError, OSError) as error:
        # An option's own check names it. Any other error is from reading the palette.
        name, must, rest = (cause := with_flags(message_of(error))).partition(" must be ")
        flag = name.replace("_", "-")
        raise UsageError(
            f"--{flag}{must}{rest}" if name in given else f"--palette: {cause}"
        ) from None
