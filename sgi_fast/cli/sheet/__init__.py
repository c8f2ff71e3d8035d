"""Draw contact sheets, with a labelled thumbnail of each SGI or Img file."""

import math
import os
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ... import output
from ...arrays import UINT8, Array
from ...errors import SgiError
from ...findings import counted
from ...search.entries import Found
from ...search.kinds import kind_of
from ..convert import outputs
from ..convert.destinations import local_path
from ..convert.foreign.samples import Picture
from ..inputs import Search
from ..terminal import UsageError, complain, progress, require, say
from ..workers import in_parallel

_COLUMNS, _PER_PAGE = 10, 80
EXAMPLES = """
  sgi-fast sheet textures/ -o sheet.png
  sgi-fast sheet archive/ --include '*.bw' -o masks.jpg --overwrite"""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    pages = "the first page, such as sheet.png; further pages are sheet-2.png and so on"
    add("-o", "--output", required=True, type=local_path, metavar="FILE", help=pages)
    add("--overwrite", action="store_true", help="replace sheets that exist")


def run(given: Namespace) -> bool:
    require("PIL")
    format = outputs.by_suffix(given.output)
    if not format or format.is_ours:
        raise UsageError(f"--output {given.output} needs a picture's suffix, such as .png")
    outputs.load_libraries(format)
    search, counts = Search(given, sys.stdout), Counter[str]()
    with closing(search.rounds(all_at_once=True)) as rounds:
        if not (images := next(rounds)):
            return False
        pages = _pages(images, given)
        os.makedirs(os.path.dirname(given.output) or ".", exist_ok=True)
        with progress(len(images)) as advance:
            for path, page in pages.items():
                pixels = outputs.fitted(_drawn(page, counts, advance), format)
                data = outputs.encode(Picture(pixels, {"effort": 4}), format)
                output.write(output.Change({path: data}), replaces=given.overwrite)
    unreadable = f"{counts['unreadable']} unreadable, " * bool(counts["unreadable"])
    say(
        f"drew {counted(len(images), 'image')} on {counted(len(pages), 'page')}, "
        f"{counts['damaged']} damaged, {unreadable}{search.passed_over} ignored: "
        f"{', '.join(pages)}{search.archives_note()}",
        sys.stdout,
    )
    return counts["ok"] == len(images) and not search.failed


def _pages(images: list[Found], given: Namespace) -> dict[str, list[Found]]:
    stem, suffix = os.path.splitext(given.output)
    pages = {
        f"{stem}-{number}{suffix}" if number > 1 else given.output: images[at : at + _PER_PAGE]
        for number, at in enumerate(range(0, len(images), _PER_PAGE), 1)
    }
    for path in filter(os.path.isfile, pages):
        if kind_of(path).format:
            raise SgiError(f"{path} is an SGI or Img image, and no sheet. Choose another output.")
        if not given.overwrite:
            raise SgiError(f"{path} exists. --overwrite replaces it.")
    return pages


def _drawn(images: list[Found], counts: Counter[str], advance: Callable[[], object]) -> Array:
    from .cells import HEIGHT, PAPER, WIDTH, cell_of

    columns = min(_COLUMNS, len(images))
    page = np.full((math.ceil(len(images) / columns), columns, HEIGHT, WIDTH, 3), PAPER, UINT8)
    places = [image.place for image in images]
    with closing(in_parallel(cell_of, images, places, reads_all=False)) as cells:
        for index, cell in cells:
            if isinstance(cell, SgiError):
                raise SgiError(f"{images[index].place}: {cell}")
            page[divmod(index, columns)], status, problem = cell
            if problem:
                complain(f"{images[index].place}: {problem}")
            counts[status] += 1
            advance()
    return page.swapaxes(1, 2).reshape(-1, columns * WIDTH, 3)
