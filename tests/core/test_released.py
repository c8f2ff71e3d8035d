"""What earlier releases wrote and pickled still loads."""

import hashlib
import json
import pickle
from pathlib import Path

import pytest
from children import python

import sgi_fast

RELEASES = sorted(
    path for path in (Path(__file__).parents[1] / "released").glob("*/") if path.is_dir()
)
PICKLES = [path for release in RELEASES for path in sorted(release.glob("*.pickle"))]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_files(release):
    entries = [json.loads(line) for line in (release / "expected.jsonl").read_text().splitlines()]
    assert entries
    for entry in entries:
        image = sgi_fast.imread(release / entry["file"], raw=entry["raw"], errors="strict")
        digest = hashlib.sha256(image.astype(image.dtype.newbyteorder("<"))).hexdigest()
        found = list(image.shape), image.dtype.name, digest
        assert found == (entry["shape"], entry["dtype"], entry["sha256"]), entry["file"]


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.name)
def test_pickles(path):
    things = pickle.loads(path.read_bytes())
    assert things["SgiHeader"] == sgi_fast.read_header(path.parent / "dithered.bw")
    assert things["ImgHeader"] == sgi_fast.read_header(path.parent / "x.p")
    assert things["Colormap"] is sgi_fast.Colormap.SCREEN
    assert type(things["Report"]) is sgi_fast.Report
    assert things["Report"].header == things["SgiHeader"]
    assert "dithered" in [finding.code for finding in things["Report"].findings]
    assert type(things["Result"]) is sgi_fast.Result
    assert type(things["Result"].error) is sgi_fast.CorruptImageError
    assert {str(error) for error in things["errors"]} == {"why"}
    assert things["public"] == {name: getattr(sgi_fast, name) for name in things["public"]}


def test_a_pickle_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['ImgHeader'].format)"
    assert python(script, PICKLES[0]) == "scmi"
