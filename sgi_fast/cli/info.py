"""Show each image's header."""

import json
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from ..findings import counted
from ..headers import ImgHeader, SgiHeader
from ..reading import read_header
from .inputs import Search
from .terminal import complain, say

EXAMPLES = """
  sgi-fast info wing.rgb
  sgi-fast info --json textures/ > headers.jsonl"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="one JSON object a line")


def run(given: Namespace) -> bool:
    search = Search(given)
    search.log = sys.stderr
    for image in search:
        try:
            header = read_header(sys.stdin.buffer if image.name == "-" else image.name)
        except Exception as error:
            search.fail(image.name, error)
            continue
        if given.json:
            print(json.dumps({"path": image.name, **fields_of(header)}))
        else:
            say(f"{image.name}: {_describe(header)}")
    if search.passed_over:
        complain(f"passed over {counted(search.passed_over, 'file')} of other kinds")
    return not search.failed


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
