"""Real files, against the results that other readers confirmed."""

import hashlib

import pytest
import unix_compress

import sgi_fast

pytestmark = [pytest.mark.corpus, pytest.mark.kernels]


@pytest.mark.parametrize("folder", ["suites", "textures", "img", "damaged", "not-sgi"])
def test_every_file(corpus, manifest, folder):
    entries = [entry for entry in manifest if entry["file"].startswith(folder + "/")]
    assert entries
    for entry in entries:
        path = corpus / entry["file"]
        if entry["outcome"] != "ok":
            with pytest.raises(getattr(sgi_fast, entry["outcome"]), match=path.name):
                sgi_fast.imread(path)
            continue
        image = sgi_fast.imread(path, errors="strict")
        digest = hashlib.sha256(image.astype(image.dtype.newbyteorder("<"))).hexdigest()
        found = "x".join(map(str, image.shape)), image.dtype.name, digest
        assert found == (entry["shape"], entry["dtype"], entry["sha256"]), path
        assert sgi_fast.read_header(path).shape == image.shape


@pytest.mark.parametrize(
    ("pattern", "stretched"),
    [
        ("*normalize_16bit*", True),
        ("*hopper16.rgb", False),
        ("*tv16.sgi", False),
        ("*spiral.bw", False),
        ("*Pilot_2.rgb", False),
        ("*Nimitz_deck_1.rgb", False),
    ],
)
def test_auto_levels(corpus, pattern, stretched):
    paths = list(corpus.rglob(pattern))
    assert paths
    for path in paths:
        image = sgi_fast.imread(path, levels="auto")
        assert (image != sgi_fast.imread(path)).any() == stretched
        assert not stretched or (image.min(), image.max()) == (0, 65535)


def test_img_samples_are_written_back_to_the_byte(corpus, tmp_path):
    paths = list(corpus.glob("img/*.p.Z"))
    assert len(paths) == 3
    for path in paths:
        indices, associated = sgi_fast.imread(path, raw=True), sgi_fast.read_header(path).associated
        written = sgi_fast.encode(indices, format="scmi", palette=path, associated=associated)
        assert written == unix_compress.decompress(path.read_bytes())

    sample = corpus / "img/rgb_sample.a"
    sgi_fast.imwrite(tmp_path / "x.a", sgi_fast.imread(sample, raw=True))
    assert (tmp_path / "x.a").read_bytes() == sample.read_bytes()
    for letter in "rgb":
        plane = unix_compress.decompress(sample.with_suffix(f".{letter}.Z").read_bytes())
        assert (tmp_path / f"x.{letter}").read_bytes() == plane
