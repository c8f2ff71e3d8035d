"""Drives the search of archives. An input is a byte of choices, and then an archive.

A changed tar header would hardly ever pass its checksum, so one choice is to mend the checksums.
"""

import gzip
import io
import os
import re
import tarfile
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

from packing import END, flat, hard_link, member, patched, symbolic_link

import sgi_fast
from sgi_fast.search import kinds, unpacking
from sgi_fast.search.entries import Archive, Doubt, Found, Ignored, Lost, Rules
from sgi_fast.search.spool import Spool

MENDS_CHECKSUMS, ENTERS_ARCHIVES, SALVAGES = 1, 2, 4
IMAGE = flat(7)[:512]  # Only the header, which keeps each member to two blocks.


def zipped(files, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            (info := zipfile.ZipInfo(name)).extra = b"UT\5\0\1abcd"
            info.create_system = 0 if "\\" in name else 3
            info.external_attr = (0o120777 if name == "link" else 0o100644) << 16
            archive.writestr(info, data, method)
    return file.getvalue()


def seeds():
    image, pax = member("d/a.rgb", IMAGE), {"format": tarfile.PAX_FORMAT}
    sparse = {"GNU.sparse.major": "1", "GNU.sparse.name": "s.rgb"}
    for data in (
        image + hard_link("b.rgb", "d/a.rgb") + END[:900],
        image + symbolic_link("e", "d") + symbolic_link("d/b", "../e/a.rgb"),
        image + member("d/a.rgb", IMAGE + b"2")[:1400],
        member("long" * 30 + ".rgb", IMAGE),
        member("größe.rgb", IMAGE, mtime=1.5, **pax),
        member("s", b"1\n0\n512\n", pax_headers=sparse, **pax),
        member("s.rgb", IMAGE, type=tarfile.GNUTYPE_SPARSE),
        member("d", type=tarfile.DIRTYPE) + END + member("e"),
        member("s.a", b"   1   1    ") + member("s.r", b"1"),
        member("s.a", b"PK00PK") + member("in.tar", END[:512]),
        member("in.tgz", gzip.compress(image + END, mtime=0)) + END,
        member("in.tar", b"?" + image[1:]) + member("in.zip", b"\0\1") + hard_link("b", "../c"),
        member("in.tgz", gzip.compress(b"?" + image[1:], mtime=0)) + member("in.tbz", b"BZh91"),
        member("in.tar", image, type=tarfile.GNUTYPE_SPARSE),
        zipped({"in.zip": zipped({"b.rgb": IMAGE})})[:-30],
        zipped({"d/a.rgb": IMAGE, "link": b"d/a.rgb", "d\\größe": b"", "../up/": b""}),
        zipped({"a.rgb": IMAGE, "in.zip": zipped({"b.rgb": IMAGE})}, zipfile.ZIP_DEFLATED),
        b"#!/bin/sh\n" + zipped({"a.rgb": IMAGE}, zipfile.ZIP_BZIP2),
    ):
        yield bytes([MENDS_CHECKSUMS | ENTERS_ARCHIVES]) + data


def with_checksums_mended(data):
    blocks = [data[at : at + 512] for at in range(0, len(data), 512)]
    is_header = re.compile(rb".{148}[0-7]{6}\0 .{356}", re.DOTALL).fullmatch
    return b"".join(patched(block, 0, b"") if is_header(block) else block for block in blocks)


def outcome(entry):
    """What a user would get from an entry. Only the library's own errors may come out."""
    match entry:
        case Found(place, relative):
            assert not relative.startswith("/")
            try:
                image = sgi_fast.imread(place, max_bytes=1 << 16, errors="strict").tobytes()
            except (sgi_fast.SgiError, FileNotFoundError) as error:
                image = type(error).__name__
            return "found", str(place), repr(image), str(entry.modified_ns)
        case Lost(name, error):
            assert isinstance(error, sgi_fast.SgiError), error
            return "lost", name
        case Ignored(name) | Doubt(name):
            return type(entry).__name__, name


def searched(path, kind, rules):
    with closing(Spool(has_limit=False)) as spool:
        return sorted(map(outcome, unpacking.opened_up(Archive(path, kind, "a"), rules, spool)))


def check(data):
    """No exception escapes, and a tar gives the same whether or not it is compressed."""
    if not data:
        return
    choices, data = data[0], data[1:]
    if choices & MENDS_CHECKSUMS:
        data = with_checksums_mended(data)
    rules = Rules(
        enters_archives=bool(choices & ENTERS_ARCHIVES),
        salvages=bool(choices & SALVAGES),
        max_bytes=None,  # Only a compressed tar would refuse a member for the size that it claims.
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(path := os.path.join(folder, "a")).write_bytes(data)
        if not (kind := kinds.archive_kind(path)):
            return
        entries = searched(path, kind, rules)
        if kind == "tar":
            Path(path).write_bytes(gzip.compress(data, 1, mtime=0))
            compressed = searched(path, "compressed tar", rules)
            assert compressed == entries, f"compressed: {compressed}, plain: {entries}"
