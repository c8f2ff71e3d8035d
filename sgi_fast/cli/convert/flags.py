"""The flags of convert. The library's reading and writing options become flags here."""

import os
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from ...arrays import RESULT_DTYPES
from ...errors import message_of
from ...formats.signatures import FOREIGN_SUFFIXES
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
from ...search.sequences import output_pattern
from ..inputs import is_one_file
from ..terminal import UsageError, with_flags
from . import outputs
from .outputs import Destination


def _parsed(parse: Callable[[str], Any], example: str) -> Callable[[str], Any]:
    def parse_or_explain(text: str) -> Any:
        try:
            return parse(text)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} should look like {example}") from None

    return parse_or_explain


def _span(text: str) -> slice:
    bounds = [int(bound) if bound else None for bound in text.split(":")]
    if len(bounds) not in (2, 3):
        raise ValueError(text)
    return slice(*bounds)


span = _parsed(_span, "0:16 or ::2")
channels = _parsed(lambda text: [int(number) for number in text.split(",")], "2,1,0")
limit = _parsed(lambda text: None if text.lower() == "none" else int(text), "1000000 or none")

_PIXELS, _DAMAGE = "changing the pixels", "damaged and very large files"
_SGI_OUTPUT, _OTHER_OUTPUT, _SPEED = "writing SGI and Img", "writing other formats", "speed"
_READING = READ_CHECKS.keys() - {"layout"}
_WRITING = WRITE_CHECKS.keys() - READ_CHECKS.keys() - {"format"}


def _add_options(groups: dict[str, Any]) -> None:
    """The library's reading and writing options. A flag that is not given leaves their default."""
    add = partial(groups[_PIXELS].add_argument, default=SUPPRESS)
    add("--mode", choices=get_args(Mode), help="convert to these channels")
    dtypes = [each.name for each in RESULT_DTYPES]
    add("--dtype", choices=dtypes, help="convert to this depth; floats run from 0 to 1")
    add("--rows", type=span, metavar="START:STOP[:STEP]", help="read only these rows")
    add("--columns", type=span, metavar="START:STOP[:STEP]", help="read only these columns")
    add("--channels", type=channels, metavar="N,N", help="read only these channels, in this order")
    add("--origin", choices=get_args(Origin), help="which row comes first (default: top)")
    add("--raw", action="store_true", help="give palette indices or packed values, not colours")
    add("--palette", metavar="FILE", help="the palette for colour-indexed (SCREEN) SGI images")
    levels = "header stretches PIXMIN..PIXMAX to the full range; auto only if the picture is dark"
    add("--levels", choices=get_args(LevelsRule), help=levels)
    add("--alpha", choices=get_args(AlphaRule), help="auto makes an all-zero alpha opaque")

    add = partial(groups[_DAMAGE].add_argument, default=SUPPRESS)
    errors = "strict (the default) refuses damage, tolerant fills bad rows, salvage takes cut files"
    add("--errors", choices=get_args(Errors), help=errors)
    add("--max-bytes", type=limit, metavar="N|none", help="refuse a larger image (default: 2 GiB)")

    add = partial(groups[_SGI_OUTPUT].add_argument, default=SUPPRESS)
    compression = "rle (the default), none for verbatim, or best for the smallest file"
    add("--compression", choices=get_args(Compression), help=compression)
    add("--no-share-rows", dest="share_rows", action="store_false", help="store equal rows again")
    add("--name", metavar="TEXT", help="the name in the SGI header")
    add("--pixmin", type=int, metavar="N", help="PIXMIN in the SGI header")
    add("--pixmax", type=int, metavar="N", help="PIXMAX in the SGI header")
    add("--colormap", choices=get_args(ColormapName), help="COLORMAP in the SGI header")
    add("--associated", type=os.fsencode, metavar="TEXT", help="your own data for an Img file")

    add = partial(groups[_SPEED].add_argument, default=SUPPRESS)
    add("--threads", type=int, metavar="N", help="how many threads share one large image")
    add("--backend", metavar="NAME", help="avx2, neon, portable or python")


def add_arguments(parser: ArgumentParser) -> None:
    """The everyday flags come first. The rest are in groups."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="a folder, a file, a numbered pattern such as out.%%04d.png, or - for standard output",
    )
    formats = "png (the default), tiff, ppm, npy, jpg, sgi, rgb, rgb.gz, scmi, img-rgb and more"
    add("--to", metavar="FORMAT", help=f"the format to write: {formats}")
    _switches(
        parser,
        overwrite="replace outputs that exist",
        skip_existing="leave outputs that exist alone, to resume a run",
        update="replace only the outputs whose pixels differ, and keep their headers",
        verify="read each output back, and compare its samples with the source's",
        json="print a record of the run, with one line of JSON for each file that it meets",
        dry_run="say what would be done, and write nothing",
    )
    naming = parser.add_argument_group("names and times of the outputs")
    _switches(
        naming.add_mutually_exclusive_group(),
        keep_suffix="convert a.rgb to a.rgb.png instead of a.png",
        drop_suffix="convert a.rgb.png to a.rgb, without adding a new suffix",
    )
    _switches(naming, keep_times="give each output its source's modification time")

    titles = _PIXELS, _DAMAGE, _SGI_OUTPUT, _OTHER_OUTPUT, _SPEED
    groups = {title: parser.add_argument_group(title) for title in titles}
    add = groups[_OTHER_OUTPUT].add_argument
    effort = (
        "how hard to compress PNG and TIFF; more is smaller and slower. --compression none "
        "leaves a TIFF uncompressed (default: 1)"
    )
    add("--effort", type=int, default=1, metavar="1-9", help=effort)
    quality = "the quality of JPEG, AVIF or WebP; without it, WebP is lossless"
    add("--quality", type=int, metavar="1-100", help=quality)
    layout = "the order of the axes in NPY files, read or written (default: hwc)"
    add("--layout", choices=get_args(Layout), help=layout)
    workers = "how many files to convert at once (default: one for each core)"
    groups[_SPEED].add_argument("--workers", type=int, metavar="N", help=workers)
    _switches(groups[_SPEED], no_sync="do not wait for each output to reach the disk")
    _add_options(groups)


def _switches(group: Any, **helps: str) -> None:
    for name, help in helps.items():
        group.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=help)


def check_suffix(given: Namespace) -> None:
    """Refuses an output whose suffix names a format that is not written."""
    output = given.output
    if os.path.isdir(output) or outputs.by_suffix(output):
        return
    if given.to and not is_one_file(given) and not output_pattern(output):
        return  # Several images go to a folder, which may have any name.
    outputs.check_not_refused(output)
    if not given.to and (suffix := os.path.splitext(output)[1].lower()) in FOREIGN_SUFFIXES:
        raise UsageError(f"--output {output}: sgi-fast does not write {suffix} files")


def check(given: Namespace, to: Destination) -> None:
    for other in ("overwrite", "update"):
        if given.skip_existing and getattr(given, other):
            raise UsageError(f"--skip-existing and --{other} cannot be given together")
    if given.update and to.is_pipe:
        raise UsageError("--update needs files to compare, and --output names a pipe")
    if given.workers is not None and given.workers < 1:
        raise UsageError("--workers must be at least 1")
    if not 1 <= given.effort <= 9:
        raise UsageError("--effort must be from 1 to 9")
    if given.quality is not None and not 1 <= given.quality <= 100:
        raise UsageError("--quality must be from 1 to 100")
    if given.quality is not None and to.format.name not in ("JPEG", "WEBP", "AVIF"):
        raise UsageError(f"--quality is for JPEG, WebP and AVIF, not {to.format.name.upper()}")
    if given.json and given.output in ("-", "/dev/stdout", "/dev/fd/1"):
        raise UsageError("--json and --output cannot both have standard output")


def options_of(given: Namespace) -> tuple[ReadSettings, dict[str, Any]]:
    """Checks the reading settings and the writing options, before any file is touched."""
    reading = {name: value for name, value in vars(given).items() if name in _READING}
    writing = {
        name: value
        for name, value in vars(given).items()
        if name in (*_WRITING, "threads", "backend")
    }
    for values, settings_of in (reading, read_settings), (writing, write_settings):
        for name, value in values.items():  # Check one at a time, so that the error names its flag.
            try:
                settings_of({name: value})
            except (ValueError, OSError) as error:
                cause = with_flags(message_of(error))
                cause = (
                    cause.removeprefix(name) if cause.startswith(f"{name} must") else f": {cause}"
                )
                raise UsageError(f"--{name.replace('_', '-')}{cause}") from None
    return read_settings(reading), writing
