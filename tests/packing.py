"""Builds tar archives block by block, so that a test controls every byte of them."""

import bz2
import gzip
import lzma
import tarfile

import numpy as np
import unix_compress
from handmade import sgi

END = bytes(1024)
RECORD = 10240
COMPRESSORS = {
    "tar": bytes,
    "tar.gz": gzip.compress,
    "tar.bz2": bz2.compress,
    "tar.xz": lambda data: lzma.compress(data, preset=0),
    "tar.lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
    "tar.Z": unix_compress.compress,
}


def flat(value, side=4):
    """An SGI file in which every sample has this value."""
    return sgi(np.full((side, side), value, np.uint8), rle=False)


def member(name, data=b"", format=tarfile.GNU_FORMAT, **fields):
    """The headers and the padded contents of one member."""
    info = tarfile.TarInfo(name)
    info.size = len(data)
    for key, value in fields.items():
        setattr(info, key, value)
    return info.tobuf(format) + data + bytes(-len(data) % 512)


def hard_link(name, target, **fields):
    return member(name, type=tarfile.LNKTYPE, linkname=target, **fields)


def symbolic_link(name, target, **fields):
    return member(name, type=tarfile.SYMTYPE, linkname=target, **fields)


def patched(stored, at, data, signed=False):
    """The member with some bytes of its first header changed, and the checksum made right."""
    header = bytearray(stored[:512])
    header[at : at + len(data)] = data
    header[148:156] = b" " * 8
    header[148:156] = b"%06o\0 " % np.frombuffer(header, np.int8 if signed else np.uint8).sum()
    return bytes(header) + stored[512:]


def tar(*members, record=RECORD):
    data = b"".join(members) + END
    return data + bytes(-len(data) % record)


def old_tar(*members, record=RECORD):
    """As old programs wrote it: the last record ends with stale bytes of the record before."""
    data = b"".join(members) + END
    assert len(data) > record
    return data + data[len(data) - record :][: -len(data) % record]
