"""The library's reading and writing options as flags."""

import os
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any

from ..options import ReadSettings, write_settings
from ..reading import read_settings
from .terminal import UsageError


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

_READING: dict[str, dict[str, Any]] = {
    "mode": {"choices": ["L", "LA", "RGB", "RGBA"], "help": "one set of channels for all"},
    "dtype": {"choices": ["uint8", "uint16", "float32"], "help": "uint8 keeps the high byte"},
    "rows": {"type": span, "metavar": "START:STOP[:STEP]", "help": "only these rows"},
    "columns": {"type": span, "metavar": "START:STOP[:STEP]", "help": "only these columns"},
    "channels": {"type": channels, "metavar": "N,N", "help": "only these channels, in this order"},
    "origin": {"choices": ["top", "bottom"], "help": "bottom turns the image upside down"},
    "raw": {"action": "store_true", "help": "indices and packed values, not their colours"},
    "palette": {"metavar": "FILE", "help": "the colours of SCREEN images"},
    "levels": {"choices": ["keep", "header", "auto"], "help": "stretch PIXMIN..PIXMAX"},
    "alpha": {"choices": ["keep", "auto"], "help": "auto shows a picture under all-zero alpha"},
    "errors": {"choices": ["strict", "tolerant", "salvage"], "help": "how much damage to accept"},
    "max_bytes": {"type": limit, "metavar": "N|none", "help": "the largest image to decode"},
    "threads": {"type": int, "metavar": "N", "help": "threads inside one image"},
    "backend": {"metavar": "NAME", "help": "the kernels to use"},
}
_WRITING: dict[str, dict[str, Any]] = {
    "compression": {
        "choices": ["rle", "none", "best"],
        "help": "of SGI (default: rle); none is for TIFF too",
    },
    "name": {"help": "the SGI header's name"},
    "pixmin": {"type": int, "metavar": "N", "help": "the SGI header's PIXMIN"},
    "pixmax": {"type": int, "metavar": "N", "help": "the SGI header's PIXMAX"},
    "colormap": {"choices": ["normal", "dithered", "screen", "colormap"], "help": "SGI's COLORMAP"},
    "associated": {"type": os.fsencode, "metavar": "TEXT", "help": "Img's associated data"},
}


def add_options(parser: ArgumentParser) -> None:
    for title, options in ("reading options", _READING), ("writing options", _WRITING):
        group = parser.add_argument_group(title)
        for name, details in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", default=SUPPRESS, **details)
    group.add_argument(
        "--no-share-rows",
        dest="share_rows",
        action="store_false",
        default=SUPPRESS,
        help="store equal rows again",
    )


def options_of(given: Namespace) -> tuple[ReadSettings, dict[str, Any]]:
    """The reading settings and the writing options, both checked before any file is touched."""
    reading = {name: value for name, value in vars(given).items() if name in _READING}
    writing = {
        name: value
        for name, value in vars(given).items()
        if name in (*_WRITING, "share_rows", "threads", "backend")
    }
    try:
        write_settings(writing)
        return read_settings(reading), writing
    except (ValueError, OSError) as error:
        # The message of a wrong option begins with its name.
        option, _, rest = str(error).partition(" must ")
        is_about_flag = option in _READING or option in _WRITING
        flagged = f"--{option.replace('_', '-')} must {rest}"
        raise UsageError(flagged if is_about_flag else f"--palette: {error}") from None
