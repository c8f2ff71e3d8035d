"""Show the size, depth and other header fields of SGI and Img files."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import asdict
from itertools import chain

from ..findings import counted
from ..formats.detect import parse
from ..headers import ImgHeader, SgiHeader
from ..options import ReadSettings
from ..reading import header_of
from ..search.entries import Found
from .inputs import Search, opened
from .terminal import cause_of, complain, json_path, show, show_json

EXAMPLES = """
  sgi-fast info wing.rgb
  sgi-fast info --json textures/ > headers.jsonl"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each file")


def run(given: Namespace) -> bool:
    search = Search(given, sys.stderr)
    with closing(search.rounds()) as rounds:
        for image in chain.from_iterable(rounds):
            _show(image, search, given.json)
    if search.passed_over:
        others = counted(search.passed_over, "file")
        complain(f"ignored {others} of other kinds{search.archives_note()}")
    return search.is_success


def _show(image: Found, search: Search, as_json: bool) -> None:
    settings = ReadSettings()
    name = str(image.place)
    try:
        with closing(opened(image, settings, header_only=True)) as source:
            header = header_of(parse(source, settings, header_only=True).stored)
    except Exception as error:
        search.fail(name, cause_of(name, error))
        return
    if as_json:
        show_json({**json_path(name), **fields_of(header)})
    else:
        show(f"{name}: {_describe(header)}")


def fields_of(header: SgiHeader | ImgHeader) -> dict[str, object]:
    fields = {**asdict(header), "shape": header.shape, "dtype": header.dtype.name}
    if isinstance(header, ImgHeader):
        return fields | {"associated": header.associated.decode("latin-1")}
    reserved = header.reserved.rstrip(b"\0").hex()
    return fields | {"colormap": header.colormap.name.lower(), "reserved": reserved}


def _describe(header: SgiHeader | ImgHeader) -> str:
    size = f"{header.width}x{header.height}"
    if isinstance(header, ImgHeader):
        facts = ["Img RGB", size]
        if header.format == "scmi":
            facts = ["SCMI", size, counted(header.colors, "colour")]
        if header.associated:
            facts.append(f"{counted(len(header.associated), 'byte')} of associated data")
        return ", ".join(facts)
    facts = ["SGI", size, counted(header.channels, "channel"), f"{8 * header.bpc} bits"]
    facts.append("RLE" if header.compression == "rle" else "verbatim")
    if header.colormap:
        facts.append(header.colormap.name)
    if header.name:
        facts.append(f'named "{header.name}"')
    return ", ".join(facts)
