"""Works out what --output stands for, and keeps track of the files that a run reads and writes."""

import os
import re
import shlex
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

from ...errors import SgiError
from ...formats.signatures import FOREIGN_SUFFIXES
from ...output import OPEN_DESCRIPTORS
from ...search.entries import Found
from ...search.kinds import is_named_as_archive, kind_of
from ...search.paths import is_one_file
from ...search.sequences import Pattern, output_pattern
from ...sources.members import Member
from ..terminal import UsageError
from . import outputs
from .outputs import Format

_VIDEO = re.compile(r"\.(mp4|mov|mkv|avi|webm|m4v|mpe?g|mxf|ogv|wmv)")
_PACKED = re.compile(r"\.(7z|rar|tzst|tar\.\w+)$", re.IGNORECASE)  # archives that we do not read
_URL = re.compile(r"[A-Za-z][\w+.:-]+://")  # One letter before the colon would be a drive.
_PNG = Format("png", ".png")


class Destination(NamedTuple):
    format: Format
    is_folder: bool = False
    is_pipe: bool = False
    numbers: Pattern | None = None  # the output pattern, which names each output
    is_one_file: bool = False  # If so, the images inside the one source take those numbers.
    puts_back: bool = False  # whether pictures go back to their originals in the folder


class Job(NamedTuple):
    source: Found
    target: str
    format: Format
    is_put_back: bool = False  # The target is the picture's original, so it takes no number.

    @property
    def name(self) -> str:
        return str(self.source.place)


def local_path(output: str) -> str:
    """Refuses the names that would otherwise become a folder that nobody wanted."""
    if _URL.match(output):
        raise ArgumentTypeError(f"{output} is a URL. Write to a local folder, and upload that")
    for path in map(str, (whole := PurePath(output), *whole.parents)):
        if (is_named_as_archive(path) or _PACKED.search(path)) and not os.path.isdir(path):
            raise ArgumentTypeError(f"{path} names an archive. Write to a folder, and pack that")
    return output


def destination(given: Namespace) -> Destination:
    """Whether --output is a folder, a pattern, a pipe or one file, and which format it takes."""
    output, asked = given.output, outputs.by_name(given.to) if given.to else None
    if given.drop_suffix and not asked:
        raise UsageError("--drop-suffix needs --to, which says what format to write")
    puts_back = given.update and not given.drop_suffix and (not asked or asked.is_ours)
    folder = Destination(asked or _PNG, is_folder=True, puts_back=puts_back)
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return folder
    suffix, exists = os.path.splitext(output)[1].lower(), os.path.exists(output)
    if _VIDEO.fullmatch(suffix):
        raise UsageError(
            "sgi-fast writes no video. Pipe the frames to FFmpeg: sgi-fast convert FRAMES "
            f"--to ppm -o - | ffmpeg -f image2pipe -i - {shlex.quote(output)}"
        )
    try:
        numbers = None if exists else output_pattern(output)
    except SgiError as error:
        raise UsageError(f"--output {str(error).removesuffix('.')}") from None
    source, *others = given.sources
    is_one = not others and (source == "-" or is_one_file(source, given.frames))
    implied = outputs.by_suffix(output)
    may_keep_format = not asked and (given.update or not implied) and os.path.isfile(output)
    if may_keep_format and (own := kind_of(output).format):  # An original may have any name.
        implied = Format(own, suffix)
    names_files = is_one or numbers or not asked  # Otherwise it is a folder, of any name.
    if names_files and not implied and suffix in FOREIGN_SUFFIXES:
        raise UsageError(f"--output {output}: {outputs.NOT_WRITTEN}")
    if names_files and implied and asked and implied.name != asked.name:
        if (implied.name, asked.name) != ("img-rgb", "sgi"):  # An SGI alpha mask is NAME.a too.
            raise UsageError(f"--to {given.to} and --output {output} name different formats")
        implied = Format("sgi", implied.suffix)
    format = implied or asked
    if (
        output == "-"
        or output.startswith(OPEN_DESCRIPTORS)
        or (exists and not os.path.isfile(output))
    ):
        if not is_one and not (format and format.can_be_piped):
            raise UsageError(
                "several images need a folder, or for a pipe --to ppm, pam, png or sgi"
            )
        return Destination(format or _PNG, is_pipe=True)
    if not format and (numbers or (is_one and suffix)):
        raise UsageError(f"--output {output}: unknown suffix; give --to, or end a folder with /")
    if not (numbers or exists or (implied and names_files)):
        return folder
    if not is_one and not numbers:
        raise UsageError(f"several images need a folder, and --output {output} names one file")
    return Destination(format or _PNG, numbers=numbers, is_one_file=bool(is_one and numbers))


class Claims:
    """The files that a run reads and the files that it will write, each under its real path."""

    def __init__(self) -> None:
        self.real_folders: dict[str, str] = {}
        self.sources: dict[str, Found | None] = {}  # An archive or a palette has None.
        self.targets: dict[str, Found] = {}  # Each has its source.

    def identity(self, path: str) -> str:
        folder, name = os.path.split(path)
        if name in ("", ".", "..") or os.path.islink(path):
            return in_one_case(os.path.realpath(path))
        if folder not in self.real_folders:
            self.real_folders[folder] = os.path.join(os.path.realpath(folder), "")
        return in_one_case(self.real_folders[folder] + name)

    def add_sources(self, images: Iterable[Found]) -> None:
        for image in images:
            for part in image.parts:
                path, owner = (part.archive, None) if isinstance(part, Member) else (part, image)
                self.sources[self.identity(path)] = owner

    def is_source(self, path: str) -> bool:
        return self.identity(path) in self.sources


def in_one_case(path: str) -> str:
    """Windows and macOS ignore letter case, unless they are set up otherwise."""
    return path.casefold() if sys.platform in ("win32", "darwin") else path
