"""What is odd or damaged in a file, and what the `errors` option makes of it."""

from dataclasses import dataclass
from typing import Literal

from .errors import CorruptImageError

# Damage that only errors="salvage" reads through. "tolerant" accepts every other kind.
_SEVERE = frozenset({"truncated", "recoded-utf8", "wrapper-damaged", "size-mismatch"})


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


def enforce(name: str, findings: list[Finding], errors: str) -> None:
    """Raises for damage that the `errors` option does not accept, the severe kinds first."""
    if errors == "salvage":
        return
    for finding in findings:
        if finding.code in _SEVERE:
            raise CorruptImageError(
                f'{name}: {finding.message}. errors="salvage" reads what can be had.'
            )
    for finding in findings:
        if errors == "strict" and finding.severity == "damage":
            raise CorruptImageError(
                f'{name}: {finding.message}. errors="tolerant" fills or clips the samples.'
            )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
