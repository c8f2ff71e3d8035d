"""The manual's description of the formats agrees with real files and with the code."""

import re
from pathlib import Path

import numpy as np

import sgi_fast

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "formats.md").read_text("utf-8")


def test_the_header_table_gives_the_position_of_every_field():
    options = {"name": "wing", "pixmin": 5, "pixmax": 900, "colormap": "screen"}
    file = sgi_fast.encode(np.zeros((7, 300), np.uint16), **options)
    table = re.findall(r"^\| (\d+) \| (\d+) \| (\w+) \|[ a-z]+\| .+ \|$", PAGE, re.M)
    fields = [(name, file[int(at) : int(at) + int(size)]) for at, size, name in table]

    assert b"".join(data for _, data in fields) == file[:512]
    values = [
        (name, data.rstrip(b"\0") if name == "IMAGENAME" else int.from_bytes(data))
        for name, data in fields
    ]
    assert values == [
        *{"MAGIC": 474, "STORAGE": 1, "BPC": 2, "DIMENSION": 2}.items(),
        *{"XSIZE": 300, "YSIZE": 7, "ZSIZE": 1, "PIXMIN": 5, "PIXMAX": 900, "reserved": 0}.items(),
        *{"IMAGENAME": b"wing", "COLORMAP": 2, "reserved": 0}.items(),
    ]
