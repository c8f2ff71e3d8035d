"""What is odd or damaged in a file, and what the `errors` option makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from .errors import CorruptImageError, SgiWarning

# Damage that only errors="salvage" reads through. "tolerant" accepts every other kind.
_SEVERE = frozenset({"truncated", "recoded-utf8", "wrapper-damaged", "size-mismatch"})
_FILLED = "Missing samples were filled with black, or made opaque in alpha."
_REPAIRS = {
    "truncated": _FILLED,
    "row-missing": _FILLED,
    "row-short": _FILLED,
    "row-overlong": "Surplus samples were dropped.",
    "size-mismatch": "Surplus samples were dropped.",
    "image-lost": "The rest was not read.",
    "index-past-palette": "Pixels without a colour were made black.",
}


@dataclass(frozen=True)
class Finding:
    """One oddity (a note) or one kind of damage. `code` is stable; `message` is for people."""

    code: str
    severity: Literal["note", "damage"]
    message: str


def note(code: str, message: str) -> Finding:
    return Finding(code, "note", message)


def damage(code: str, message: str) -> Finding:
    return Finding(code, "damage", message)


def worded(finding: Finding) -> str:
    """The message for a reader who does not see the code beside it."""
    return f"truncated: {finding.message}" if finding.code == "truncated" else finding.message


def judge(name: str, findings: Sequence[Finding], errors: str) -> SgiWarning | None:
    """Raises for damage that `errors` does not accept. Returns the warning for the rest."""
    for finding in findings:
        if errors != "salvage" and finding.code in _SEVERE:
            advice = 'errors="salvage" reads what is left'
            raise CorruptImageError(f"{name}: {worded(finding)}. {advice}.")
    for finding in findings:
        if errors == "strict" and finding.severity == "damage":
            advice = 'errors="tolerant" reads it with a warning'
            raise CorruptImageError(f"{name}: {worded(finding)}. {advice}.")
    if not findings:
        return None
    repairs = dict.fromkeys(_REPAIRS[each.code] for each in findings if each.code in _REPAIRS)
    return SgiWarning(" ".join([f"{name}: {'; '.join(map(worded, findings))}.", *repairs]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
