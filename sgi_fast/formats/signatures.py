"""Says what a file is when it is neither SGI nor Img. Many files with an SGI suffix are neither."""

import re
from functools import partial

LFS_POINTER = b"version https://git-lfs"
_SIGNATURES = {
    rb"\x89PNG\r\n": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"II[*+]\0|MM\0[*+]": "a TIFF image",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "a JPEG 2000 image",
    rb"GIF8": "a GIF image",
    rb"DDS ": "a DDS texture",
    rb"P7 332": "an XV thumbnail",
    rb"P[1-7][\n ]": "a netpbm image",
    rb"\0\x05\x16\x07": "an AppleDouble file, which holds another file's Finder data",
    LFS_POINTER: "a Git LFS pointer; `git lfs pull` fetches the image",
    rb"PK\x03\x04": "a ZIP archive",
    rb"!<arch>": "an ar archive",
}
# These signatures are used only to word an error. Headerless samples could begin with the same
# bytes by chance, so a match is no reason to ignore a file that has an SGI suffix.
_SHORT_SIGNATURES = {
    rb"BM....\0\0\0\0": "a BMP image",
    rb"RIFF....WEBP": "a WebP image",
    rb"qoif": "a QOI image",
    rb"8BPS": "a Photoshop image",
    rb"v/1\x01": "an OpenEXR image",
    rb"SDPX|XPDS": "a DPX image",
    rb"\x59\xa6\x6a\x95": "a Sun raster image",
    rb"\x93NUMPY": "a numpy array",
    rb"%PDF-": "a PDF document",
    rb"\x28\xb5\x2f\xfd": "zstd data; unpack it with `zstd -d` first",
    rb"\x04\x22\x4d\x18": "LZ4 data; unpack it with `lz4 -d` first",
    rb"LZIP": "lzip data; unpack it with `lzip -d` first",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!": "a RAR archive",
    rb".{257}ustar": "a tar archive",
}
_OTHER_FORMATS = (
    ".apng .avif .bmp .cin .dds .dib .dng .dpx .exr .fits .gif .hdr .heic .heif .ico .j2k .jfif "
    ".jp2 .jpe .jpeg .jpg .jxl .ktx .ktx2 .npy .pam .pbm .pcx .pdf .pfm .pgm .png .pnm .ppm .psd "
    ".qoi .ras .svg .tga .tif .tiff .webp .xbm .xpm"
)
FOREIGN_SUFFIXES = frozenset(_OTHER_FORMATS.split())


def signature_of(head: bytes, among: dict[bytes, str] = _SIGNATURES) -> str | None:
    return next((name for magic, name in among.items() if re.match(magic, head, re.DOTALL)), None)


# What a file is, if any magic number shows it.
known_kind = partial(signature_of, among=_SIGNATURES | _SHORT_SIGNATURES)


def describe(head: bytes) -> str:
    """Returns the end of the sentence "the file is ...", given the file's first bytes."""
    if not head:
        return "empty"
    if not any(head):
        return "all zeros, or begins so"
    unknown = f"of no known kind, perhaps headerless samples (it starts {head[:4].hex(' ')})"
    return known_kind(head) or ("text" if is_text(head) else unknown)


def is_text(head: bytes) -> bool:
    encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = head.decode(encoding, "replace")
    # Allow a few undecodable characters: the text may be in a legacy code page, or `head` may end
    # in the middle of a character.
    strays = text.count("\ufffd") if encoding != "utf-16" else sum(c > "\u07ff" for c in text)
    return "".join(text.split()).isprintable() and strays <= len(text) // 10
