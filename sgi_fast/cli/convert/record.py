"""What became of each input: counted, told with --verbose, and recorded with --json."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TextIO

from ...findings import counted
from ...streams.opening import Place
from ..inputs import Search
from ..terminal import complain, say, show_json
from . import foreign
from .outputs import Destination


class Output(NamedTuple):
    path: str
    sha256: str | None
    is_new: bool  # or else it was there, and was left


@dataclass
class Outcome:
    failure: str | None = None
    outputs: list[Output] = field(default_factory=list)
    sha256: dict[str, str] = field(default_factory=dict)  # of the files that were read
    warnings: list[str] = field(default_factory=list)
    images: int = 0  # that were read
    size: int = 0  # of the pixels that were written

    @property
    def status(self) -> Literal["converted", "skipped", "failed"]:
        if self.failure is not None:
            return "failed"
        return "converted" if any(output.is_new for output in self.outputs) else "skipped"


class Ledger(Search):
    def __init__(self, given: Namespace, to: Destination, log: TextIO | None) -> None:
        super().__init__(
            given,
            log,
            # The other way round, a folder's PNG files are not ours to convert.
            also_takes=foreign.is_image if to.format.is_ours else None,
            output_folder=given.output,
            keeps_repeats=not to.is_folder,
        )
        self.counts: Counter[str] = Counter()
        self.size = 0
        self.has_left_all_out = False

    def found_nothing(self, source: str, others: list[Place | bytes]) -> None:
        if not any(map(foreign.is_image, others)):
            super().found_nothing(source, others)
            return
        self.has_left_all_out = True
        complain(f"{source}: it has only images of other formats. --to sgi converts those.")

    def fail(self, name: str, cause: str) -> None:
        self.enter(name, Outcome(failure=cause))

    def pass_over(self, name: str, reason: str) -> None:
        super().pass_over(name, reason)
        if self.given.json:
            show_json({"path": name, "status": "passed-over", "reason": reason, "outputs": []})

    def enter(self, name: str, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        self.size += outcome.size
        for path, _, is_new in outcome.outputs:
            self.tell(f"{name}: written to {path}" if is_new else f"{name}: skipped: {path} exists")
        if outcome.failure is not None:
            super().fail(name, outcome.failure)
        if self.given.json:
            show_json(_fields(name, outcome))

    def sum_up(self, seconds: float) -> None:
        converted = self.counts["converted"]
        tally = (
            f"{counted(converted, 'file')}, {self.counts['skipped']} skipped, "
            f"{self.failed} failed, {self.passed_over} passed over"
        )
        rates = f"{converted / seconds:.0f} files/s, {self.size / 1e6 / seconds:.1f} MB/s"
        if self.given.dry_run:
            say(f"dry run: would convert {tally}{self.archives_note()}", self.log)
        else:
            speed = f"in {seconds:.2f} s: {rates} of pixels"
            say(f"converted {tally}, {speed}{self.archives_note()}", self.log)


def _fields(name: str, outcome: Outcome) -> dict[str, object]:
    files = [{"path": path, "sha256": digest} for path, digest in outcome.sha256.items()]
    optional = {
        "reason": "its output exists" if outcome.status == "skipped" else outcome.failure,
        "sha256": outcome.sha256.get(name),
        "files": files if len(files) > 1 else None,
        "images": outcome.images,
        "warnings": outcome.warnings,
    }
    return {
        "path": name,
        "status": outcome.status,
        **{key: value for key, value in optional.items() if value},
        "outputs": [{"path": output.path, "sha256": output.sha256} for output in outcome.outputs],
    }
