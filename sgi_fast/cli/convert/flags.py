"""The flags of convert, with the library's reading and writing options among them."""

import os
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any, get_args

from ...arrays import RESULT_DTYPES
from ...messages import message_of
from ...options import ColormapName, Layout, ReadSettings, WriteSettings, checks, write_settings
from ...options.declarations import Declared
from ...reading import read_settings
from ..terminal import UsageError, with_flags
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

# How the command line spells each kind of value. The kind is the check that an option declares.
_SPELLINGS: dict[object, dict[str, Any]] = {
    checks.dtype: {"choices": [each.name for each in RESULT_DTYPES]},
    checks.plain_slice: {"type": span, "metavar": "START:STOP[:STEP]"},
    checks.channels: {"type": channels, "metavar": "N,N"},
    checks.palette: {"metavar": "FILE"},
    checks.positive: {"type": int, "metavar": "N"},
    checks.whole: {"type": int, "metavar": "N"},
    checks.backend: {"metavar": "NAME"},
    checks.colormap: {"choices": get_args(ColormapName)},
    checks.string: {"metavar": "TEXT"},
    checks.byte_string: {"type": os.fsencode, "metavar": "TEXT"},
}
# Every option is a flag, except that --layout means the axes of NPY files and --to gives the
# format. Where reading and writing have an option of one name, the flag is for reading.
_READING = {name: each for name, each in ReadSettings.declared.items() if name != "layout"}
_WRITING = {
    name: each
    for name, each in WriteSettings.declared.items()
    if name not in ReadSettings.declared and name != "format"
}


def _flag(name: str, option: Declared) -> tuple[str, dict[str, Any]]:
    flag = name.replace("_", "-")
    if option.default is True:
        return f"--no-{flag}", {"action": "store_false", "help": f"do not {option.help}"}
    if option.default is False:
        spelling: dict[str, Any] = {"action": "store_true"}
    elif isinstance(option.check, checks.OneOf):
        spelling = {"choices": option.check.choices}
    elif option.check is checks.whole and option.allows_none:
        spelling = {"type": limit, "metavar": "N|none"}
    else:
        spelling = _SPELLINGS[option.check]
    return f"--{flag}", spelling | {"help": option.help}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "a folder, a file, out.%%04d.png, or - for a pipe"
    add("-o", "--output", required=True, metavar="PATH", help=kinds)
    add("--to", metavar="FORMAT", help="png (default), tiff, ppm, npy, sgi, rgb.gz, img-rgb, ...")
    suffix = parser.add_mutually_exclusive_group().add_argument
    suffix("--keep-suffix", action="store_true", help="a.rgb gives a.rgb.png, not a.png")
    suffix("--drop-suffix", action="store_true", help="a.rgb.png gives a.rgb")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--overwrite", action="store_true", help="replace files that exist")
    existing("--skip-existing", action="store_true", help="leave them, to resume a run")
    add("--verify", action="store_true", help="read each output back, and compare its samples")
    add("--json", action="store_true", help="a record: one JSON object for each input")
    add("--keep-times", action="store_true", help="give outputs their source's modification time")
    add("--dry-run", action="store_true", help="as --verbose, but write nothing")
    add("--no-sync", action="store_true", help="do not wait for each output to reach the disk")
    add("--effort", type=int, default=1, metavar="1-9", help="more gives smaller PNG and TIFF")
    add("--quality", type=int, metavar="1-100", help="of JPEG, or of WebP, which is then lossy")
    add("--layout", choices=get_args(Layout), help="the axes of NPY files (default: hwc)")
    add("--workers", type=int, metavar="N", help="files at once (default: every core)")
    for title, options in ("reading options", _READING), ("writing options", _WRITING):
        group = parser.add_argument_group(title)
        for name, option in options.items():
            flag, details = _flag(name, option)
            group.add_argument(flag, dest=name, default=SUPPRESS, **details)


def check(given: Namespace, to: Destination) -> None:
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
    """The reading settings and the writing options, both checked before any file is touched."""
    reading = {name: value for name, value in vars(given).items() if name in _READING}
    writing = {
        name: value
        for name, value in vars(given).items()
        if name in (*_WRITING, "threads", "backend")
    }
    for values, settings_of in (reading, read_settings), (writing, write_settings):
        for name, value in values.items():  # one at a time, to know whose error it is
            try:
                settings_of({name: value})
            except (ValueError, OSError) as error:
                cause = with_flags(message_of(error))
                cause = (
                    cause.removeprefix(name) if cause.startswith(f"{name} must") else f": {cause}"
                )
                raise UsageError(f"--{name.replace('_', '-')}{cause}") from None
    return read_settings(reading), writing
