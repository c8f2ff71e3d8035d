"""What a worker reports about one input."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from ...output.targets import Staged

EXISTS = "its output exists"
IS_EQUAL = "its output has the same pixels"


class Output(NamedTuple):
    path: str
    sha256: str | None = None
    pixels_sha256: str | None = None
    why_kept: str | None = None  # EXISTS or IS_EQUAL, if the file was there and was left alone


class Pending(NamedTuple):
    """Partial files that are waiting for their names."""

    staged: Staged
    outdated: list[str]
    replaces: bool
    # --update replaces a file only if nobody has changed it since it was compared.
    versions: dict[str, tuple[int, ...]]


@dataclass
class Outcome:
    """All that became of an input, or one step of it. An input takes a step for each output."""

    failure: str | None = None
    outputs: list[Output] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # what those outputs lack or alter
    size: int = 0  # of the pixels in those outputs
    pending: Pending | None = None  # The outputs do not exist until this is committed.
    sha256: dict[str, str] = field(default_factory=dict)  # of each file that was read
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    images: int = 0  # how many were read
    is_last: bool = False

    @property
    def status(self) -> Literal["converted", "skipped", "failed"]:
        if self.failure is not None:
            return "failed"
        return "converted" if self.has_written else "skipped"

    @property
    def has_written(self) -> bool:
        return any(output.why_kept is None for output in self.outputs)

    def add(self, step: "Outcome") -> None:
        self.failure = step.failure if self.failure is None else self.failure
        if step.outputs and self.outputs and step.outputs[0].path == self.outputs[-1].path:
            self.outputs.pop()  # A pipe is one output, whose hashes change with each picture.
        self.outputs += step.outputs
        self.changes = list(dict.fromkeys(self.changes + step.changes))
        self.size += step.size
        self.sha256 |= step.sha256
        self.warnings += step.warnings
        self.findings = list(dict.fromkeys(self.findings + step.findings))
        self.images += step.images
        self.is_last = step.is_last


# Steps that have arrived together, each with the number of its job.
Group: TypeAlias = list[tuple[int, Outcome]]
MOST_IN_GROUP = 128
WAKE_SECONDS = 0.1  # The main thread waits no longer than this for a step.
