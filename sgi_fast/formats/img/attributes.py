"""The `.a` file of an Img RGB image. People often write this file by hand, in a text editor."""

import codecs
import re

from ...findings import Finding, note
from .fields import FIELDS_SIZE

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LINE_ENDS = b"\r\n\x1a"  # 1A is the end-of-file mark of DOS editors
# An RGB image does not use the colour count. We write this word in that field to say that a final
# line end is part of the associated data, and was not added by an editor.
VERBATIM = b"KEEP"


def clean(data: bytes) -> tuple[bytes, list[Finding]]:
    """Undoes an editor's encoding and line ends. Returns the data, and a note for each change."""
    notes = []
    if encoding := _encoding_of(data):
        data = data.decode(encoding, "replace").encode()
        notes.append(note("attributes-encoding", f"the attribute file is saved as {encoding}"))
    if data[8:FIELDS_SIZE] == VERBATIM:
        return data, notes
    cleaned = data.strip(LINE_ENDS)
    # If the first line is shorter than the three fields, associated data starts on the next line.
    if short := re.match(rb"([^\r\n]{0,11})(?:\r\n?|\n)", cleaned):
        cleaned = short[1].ljust(FIELDS_SIZE) + cleaned[short.end() :]
    if cleaned != data:
        notes.append(note("attributes-line-end", "the attribute file has an editor's line end"))
    return cleaned, notes


def _encoding_of(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[ \d]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[ \d]){4}", data) else None
