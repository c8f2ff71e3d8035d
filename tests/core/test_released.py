"""What earlier releases wrote still opens."""

import hashlib
import json
from pathlib import Path

import pytest

import sgi_fast

pytestmark = pytest.mark.kernels
RELEASES = sorted(
    path for path in (Path(__file__).parents[1] / "released").glob("*/") if path.is_dir()
)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_files(release):
    entries = [json.loads(line) for line in (release / "expected.jsonl").read_text().splitlines()]
    assert entries
    for entry in entries:
        image = sgi_fast.imread(release / entry["file"], raw=entry["raw"], errors="strict")
        digest = hashlib.sha256(image.astype(image.dtype.newbyteorder("<"))).hexdigest()
        found = list(image.shape), image.dtype.name, digest
        assert found == (entry["shape"], entry["dtype"], entry["sha256"]), entry["file"]
