"""What becomes of one input."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ... import output

EXISTS = "exists"
IS_EQUAL = "has the same pixels"
IS_UNEDITED = "is the original of this unedited export"


class Output(NamedTuple):
    files: dict[str, str | None]  # each with its SHA-256. Img RGB has four.
    why_kept: str | None = None  # one of the three reasons above, if it was left alone
    pixels_sha256: str | None = None
    changes: Sequence[str] = ()  # what it lacks or alters
    size: int = 0  # of the pixels that were written


class Pending(NamedTuple):
    """An output whose partial files are waiting for their names."""

    made: Output
    staged: output.Staged
    outdated: Sequence[str]
    # --update replaces a file only if nobody has changed it since it was compared.
    versions: dict[str, tuple[int, ...]]


@dataclass
class Outcome:
    name: str
    failure: str | None = None
    outputs: list[Output] = field(default_factory=list)
    waiting: list[Pending] = field(default_factory=list)
    sha256: dict[str, str] = field(default_factory=dict)  # of each file that was read
    warnings: list[str] = field(default_factory=list)
    shown: int = 0  # how many of the warnings were printed
    findings: list[str] = field(default_factory=list)
    images: int = 0  # how many were read

    @property
    def status(self) -> str:
        if self.failure:
            return "failed"
        return "skipped" if all(each.why_kept for each in self.outputs) else "converted"

    def staged(self) -> output.Staged:
        return dict(item for pending in self.waiting for item in pending.staged.items())

    def fail(self, cause: str) -> None:
        """Gives up the outputs that have no name yet."""
        output.remove(self.staged().values())
        self.failure, self.waiting = cause, []
