"""Show the size, depth and other header fields of SGI and Img files."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import asdict
from itertools import chain

from ..findings import counted
from ..headers import ImgHeader, SgiHeader
from ..options import ReadSettings
from ..reading import read_header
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
            name = str(image.place)
            try:
                header = read_header(opened(image, ReadSettings(), header_only=True))
            except Exception as error:
                search.fail(name, cause_of(name, error))
                continue
            if given.json:
                show_json(json_path(name) | fields_of(header))
            else:
                show(f"{name}: {_describe(header)}")
    if search.passed_over:
        others = counted(search.passed_over, "file")
        complain(f"ignored {others} of other kinds{search.archives_note()}")
    return search.is_success


def fields_of(header: SgiHeader | ImgHeader) -> dict[str, object]:
    fields = {**asdict(header), "shape": header.shape, "dtype": header.dtype.name}
    if isinstance(header, ImgHeader):
        return fields | {"associated": header.associated.decode("latin-1")}
    reserved = header.reserved.rstrip(b"\0").hex()
    return fields | {"colormap": header.colormap.name.lower(), "reserved": reserved}


def _describe(header: SgiHeader | ImgHeader) -> str:
    size = f"{header.width}x{header.height}"
    if isinstance(header, ImgHeader):
        kind = f"Img RGB, {size}"
        if header.format == "scmi":
            kind = f"SCMI, {size}, {counted(header.colors, 'colour')}"
        associated = f", {counted(len(header.associated), 'byte')} of associated data"
        return kind + associated * bool(header.associated)
    storage = "RLE" if header.compression == "rle" else "verbatim"
    kind = f"SGI, {size}, {counted(header.channels, 'channel')}, {8 * header.bpc} bits, {storage}"
    colormap, name = f", {header.colormap.name}", f', named "{header.name}"'
    return kind + colormap * bool(header.colormap) + name * bool(header.name)
