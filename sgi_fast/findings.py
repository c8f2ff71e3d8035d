"""Findings describe what is unusual or damaged in a file.

The `errors` option decides whether damage gives a warning or an error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from .errors import CorruptImageError, SgiWarning, option
from .options import Errors

# Only errors="salvage" accepts these kinds of damage. "tolerant" accepts all the other kinds.
_SEVERE = {"truncated", "recoded-utf8", "recoded-newlines", "wrapper-damaged", "size-mismatch"}
_SALVAGE = f"{option('errors', 'salvage')} reads what is left."
_TOLERATE = f"{option('errors', 'tolerant')} reads it with a warning."
_FILLED = "Missing samples were filled with black, or made opaque in alpha."
_REPAIRS = {
    "truncated": _FILLED,
    "row-missing": _FILLED,
    "row-short": _FILLED,
    "row-overlong": "Surplus samples were dropped.",
    "size-mismatch": "Surplus samples were dropped.",
    "recoded-newlines": "The added bytes were taken out.",
    "image-lost": "An image may be wrong or missing.",
    "index-past-palette": "Pixels without a colour were made black.",
}


@dataclass(frozen=True)
class Finding:
    """One thing that was found in a file: a harmless oddity (a note), or a kind of damage.

    Programs can rely on `code`. The `message` is for people, and its wording may change.
    """

    code: str
    severity: Literal["note", "damage"]
    message: str


def note(code: str, message: str) -> Finding:
    return Finding(code, "note", message)


def damage(code: str, message: str) -> Finding:
    return Finding(code, "damage", message)


def worded(finding: Finding) -> str:
    """The finding's message, made clear enough to be shown without its code."""
    return "truncated: " * (finding.code == "truncated") + finding.message


def judge(name: str, findings: Sequence[Finding], errors: Errors | None) -> SgiWarning | None:
    """Raises an error for damage that `errors` does not accept, or else returns any warning.

    None is strict, for a function that has no such option.
    """
    if not findings:
        return None
    severe = [each for each in findings if each.code in _SEVERE and errors != "salvage"]
    harm = severe or [each for each in findings if each.severity == "damage"]
    if severe or (harm and errors in ("strict", None)):
        advice = "imread with " * (not errors) + (_SALVAGE if severe else _TOLERATE)
        raise CorruptImageError(f"{name}: {worded(harm[0])}. {advice}")
    repairs = dict.fromkeys(_REPAIRS[each.code] for each in findings if each.code in _REPAIRS)
    return SgiWarning(" ".join([f"{name}: {'; '.join(map(worded, findings))}.", *repairs]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
