"""Draw contact sheets, with a labelled thumbnail of each SGI or Img file."""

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
from ...threads import divide
from ..convert import outputs
from ..convert.destinations import Claims, local_path
from ..convert.foreign.samples import Picture
from ..inputs import Search
from ..ordered import images_in_order
from ..terminal import UsageError, complain, progress, require, say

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
        f"{stem}-{number}{suffix}" if number > 1 else given.output: images[part]
        for number, part in enumerate(divide(len(images), _PER_PAGE), 1)
    }
    (claims := Claims()).add_sources(images)
    for path in filter(os.path.exists, pages):
        if not given.overwrite:
            raise SgiError(f"{path} exists. --overwrite replaces it.")
        if path != given.output and claims.is_source(path):
            raise SgiError(f"{path} is a source, and would be replaced. Choose another output.")
    return pages


def _drawn(images: list[Found], counts: Counter[str], advance: Callable[[], object]) -> Array:
    from .cells import HEIGHT, PAPER, WIDTH, draw_cell, thumbnail_of

    columns = min(_COLUMNS, len(images))
    page = np.full((-(-len(images) // columns) * HEIGHT, columns * WIDTH, 3), PAPER, UINT8)
    with closing(images_in_order(thumbnail_of, images)) as thumbnails:
        for number, (image, thumbnail) in enumerate(zip(images, thumbnails, strict=True)):
            if thumbnail.problem:
                complain(f"{image.place}: {thumbnail.problem}")
            counts[thumbnail.status] += 1
            top, left = number // columns * HEIGHT, number % columns * WIDTH
            page[top : top + HEIGHT, left : left + WIDTH] = draw_cell(image.relative, thumbnail)
            advance()
    return page
