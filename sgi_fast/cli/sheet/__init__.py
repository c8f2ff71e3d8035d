"""Draw contact sheets, with a labelled thumbnail of each SGI or Img file."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ...arrays import UINT8
from ...findings import counted
from ...output import targets
from ...search.entries import Found
from ...system import threads
from ...threads import usable_cores
from ..convert import outputs
from ..convert.destinations import Claims
from ..convert.foreign.samples import Picture
from ..inputs import Search
from ..terminal import UsageError, complain, progress, require, say

_COLUMNS, _PER_PAGE = 10, 80
EXAMPLES = """
  sgi-fast sheet textures/ -o sheet.png
  sgi-fast sheet archive/ --include '*.bw' -o masks.jpg --overwrite"""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    pages = "the first page, such as sheet.png; further pages are sheet-2.png and so on"
    add("-o", "--output", required=True, metavar="FILE", help=pages)
    add("--overwrite", action="store_true", help="replace sheets that exist")


def run(given: Namespace) -> bool:
    require("PIL")
    format = outputs.by_suffix(given.output)
    if not format or format.is_ours:
        raise UsageError(f"--output {given.output} needs a picture's suffix, such as .png")
    outputs.load_libraries(format)
    search = _Search(given, sys.stdout)
    with closing(search.rounds(all_at_once=True)) as rounds:
        return _draw_pages(next(rounds), format, search)


class _Search(Search):
    def found_nothing(self, source: str, others: object, has_archives: bool) -> None:
        """Says nothing here, because `_draw_pages` says it once for all the sources."""


def _draw_pages(images: list[Found], format: outputs.Format, search: Search) -> bool:
    given = search.given
    if not images:
        others = counted(search.passed_over, "file")
        where = given.sources[0] if len(given.sources) == 1 else "the sources"
        complain(f"found no image among {others} in {where}{search.archives_note()}")
        return False

    stem, suffix = os.path.splitext(given.output)
    pages = {
        f"{stem}-{number}{suffix}" if number > 1 else given.output: images[part]
        for number, part in enumerate(threads.divide(len(images), _PER_PAGE), 1)
    }
    if not given.overwrite and (existing := next(filter(os.path.exists, pages), None)):
        complain(f"{existing} exists. --overwrite replaces it.")
        return False

    (claims := Claims()).add_sources(images)
    if taken := next(filter(claims.is_source, [*pages][1:]), None):
        complain(f"{taken} is a source, and would be replaced. Choose another output.")
        return False

    os.makedirs(os.path.dirname(given.output) or ".", exist_ok=True)
    damaged = 0
    with progress(len(images)) as advance:
        for path, page in pages.items():
            data, count = _draw(page, format, advance)
            targets.write_files({path: data}, replaces=given.overwrite)
            damaged += count
    say(
        f"drew {counted(len(images), 'image')} on {counted(len(pages), 'page')}, "
        f"{damaged} damaged, {search.passed_over} ignored: {', '.join(pages)}"
        f"{search.archives_note()}",
        sys.stdout,
    )
    return not damaged and not search.failed


def _draw(
    images: list[Found], format: outputs.Format, advance: Callable[[], object]
) -> tuple[bytes, int]:
    """Returns one page's file, and how many of its images are damaged."""
    from .cells import HEIGHT, PAPER, WIDTH, draw_cell

    columns = min(_COLUMNS, len(images))
    page = np.full((-(-len(images) // columns) * HEIGHT, columns * WIDTH, 3), PAPER, UINT8)
    damaged = [False] * len(images)

    def draw(number: int) -> None:
        top, left = number // columns * HEIGHT, number % columns * WIDTH
        page[top : top + HEIGHT, left : left + WIDTH], damaged[number] = draw_cell(images[number])
        advance()

    threads.run(draw, range(len(images)), usable_cores())
    outputs.check_fits(page, format)
    return outputs.encode_foreign(Picture(page, {}), format, outputs.Style(effort=4)), sum(damaged)
