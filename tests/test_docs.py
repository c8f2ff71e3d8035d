"""The manual's examples run and print what it says, and its tables are complete."""

import doctest
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from children import posix_only, python, tool
from handmade import noise, sgi

import sgi_fast

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    assert found
    return "".join(found)


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    for module in ("dask", "imageio", "imagecodecs", "PIL", "tifffile"):
        pytest.importorskip(module)
    folder = tmp_path_factory.mktemp("made") / "samples"
    subprocess.run([sys.executable, "-m", "benchmarks.samples", folder], cwd=ROOT, check=True)
    return folder


@pytest.fixture
def beside_samples(tmp_path, samples):
    shutil.copytree(samples, tmp_path / "samples")
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [
        "../README",
        "api",
        "archives",
        "dask",
        "writing",
        "pipelines",
        "formats",
        "integrations",
        "untrusted-input",
    ],
)
def test_python_examples(beside_samples, page):
    if page == "pipelines":
        tool("ffmpeg", "-version")
    script = blocks(DOCS / f"{page}.md", "python")
    promised = re.findall(r"print\(.*\)  # (.*)", script)
    assert python(script, cwd=beside_samples).splitlines() == promised


@posix_only
@pytest.mark.parametrize("page", ["command-line", "archives"])
def test_command_line_examples(beside_samples, page):
    tool("ffmpeg", "-version")
    path = os.pathsep.join((os.path.dirname(sys.executable), os.environ["PATH"]))
    for example in re.split(r"^\$ ", blocks(DOCS / f"{page}.md", "console"), flags=re.M)[1:]:
        command, _, promised = example.partition("\n")
        printed = subprocess.run(
            f"({command}) 2>&1",
            shell=True,
            cwd=beside_samples,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        ).stdout
        assert doctest.OutputChecker().check_output(promised, printed, doctest.ELLIPSIS), printed


def calls_of(library):
    """The rows for one library in the README's table of their calls and ours."""
    table = (ROOT / "README.md").read_text("utf-8").partition(f"\n| {library}")[2]
    return re.findall(r"\| `(.*)` \| `(.*)` \|", re.split(r"\n(?!\| \|)", table)[0])


@pytest.mark.parametrize(("library", "count"), [("Pillow", 3), ("OpenImageIO", 2)])
def test_our_calls_do_what_those_of_another_library_do(tmp_path, library, count):
    Image = pytest.importorskip("PIL.Image")
    ImageInput = pytest.importorskip("OpenImageIO").ImageInput
    image, path = noise(5, 7, 4), tmp_path / "a.sgi"
    names = {name: getattr(sgi_fast, name) for name in sgi_fast.__all__}
    names |= {"np": np, "Image": Image, "ImageInput": ImageInput}

    def outcome(call):
        path.write_bytes(sgi(image[::-1]))
        result = eval(call, names | {"path": str(path), "image": image})
        if result is None:
            return np.asarray(Image.open(path))
        is_header = "spec" in call or "header" in call
        return (result.width, result.height) if is_header else np.asarray(result)

    assert len(calls_of(library)) == count
    for theirs, ours in calls_of(library):
        # OpenImageIO multiplies by 1/255, which may differ from a division in the last bit.
        np.testing.assert_allclose(outcome(ours), outcome(theirs), rtol=2e-7)


def test_the_findings_in_the_manual_are_those_in_the_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "sgi_fast").rglob("*.py"))
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", (DOCS / "formats.md").read_text(), re.M))
    assert set(re.findall(r'\b(?:note|damage)\(\s*"([a-z0-9-]+)"', source)) <= listed
    assert [code for code in listed if f'"{code}"' not in source] == []


def test_the_reference_has_every_name_and_option():
    reference = (DOCS / "api.md").read_text()
    options = [*sgi_fast.ReadOptions.__annotations__, *sgi_fast.WriteOptions.__annotations__]
    names = [*sgi_fast.__all__, *options]
    assert [name for name in names if not re.search(f"`{name}[`(]", reference)] == []


@pytest.mark.parametrize("command", ["", "info", "check", "convert", "sheet"])
def test_every_flag_is_in_the_manual(command):
    arguments = [sys.executable, "-m", "sgi_fast", *command.split(), "--help"]
    flags = re.findall(
        r"(?:^  |, )(--?[a-z][a-z-]*)", subprocess.check_output(arguments, text=True), re.M
    )
    manual = (DOCS / "command-line.md").read_text("utf-8")
    assert "--help" in flags
    assert [flag for flag in flags if not re.search(f"`(sgi-fast )?{flag}[` ]", manual)] == []


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.(?:py|pxi|pyx))`", (DOCS / "contributing.md").read_text("utf-8"))
    files = [
        path.as_posix() for top in ("sgi_fast", "src", "tests") for path in (ROOT / top).rglob("*")
    ]
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods())
@pytest.mark.parametrize("kind", ["tar", "zip"])
@pytest.mark.slow
def test_the_data_loader_gives_the_right_crops_in_worker_processes(tmp_path, kind, start):
    images = np.random.default_rng(0).integers(0, 256, (12, 270, 270, 3), np.uint8)
    (tmp_path / "shot").mkdir()
    for number, image in enumerate(images):
        (tmp_path / f"shot/f{number}.rgb").write_bytes(sgi(image, rle=False))
    archive = shutil.make_archive(tmp_path / "frames", kind, tmp_path / "shot")
    [recipe] = re.findall(
        r"^class Crops.*?(?=^images, )", blocks(DOCS / "pipelines.md", "python"), re.M | re.S
    )
    (tmp_path / "loader.py").write_text(f"""
import multiprocessing, sys, numpy as np, sgi_fast
{recipe}
if __name__ == "__main__":
    crops = Crops(sys.argv[1], seed=7)
    with multiprocessing.get_context(sys.argv[2]).Pool(3) as pool:
        batches = pool.map(crops.__getitem__, list(range(len(crops))) * 10, 1)
    assert all(is_good.all() for _, is_good in batches)
    np.save("crops.npy", np.concatenate([images for images, _ in batches]))
""")
    subprocess.run([sys.executable, "loader.py", archive, start], cwd=tmp_path, check=True)

    corners = np.concatenate(
        [np.random.default_rng([7, n]).integers(0, 207, (4, 2)) for n in (0, 1, 2)]
    )
    crops = [image[y : y + 64, x : x + 64] for image, (y, x) in zip(images, corners, strict=True)]
    expected = np.stack(crops * 10).transpose(0, 3, 1, 2) / np.float32(255)
    assert np.array_equal(np.load(tmp_path / "crops.npy"), expected)


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors_of(page):
    """GitHub makes a heading's anchor by dropping its punctuation and hyphenating its spaces."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_resolves():
    links = [
        (page, link)
        for page in (ROOT / "README.md", ROOT / "CHANGELOG.md", *DOCS.glob("*.md"))
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page))
    ]

    def resolves(page, link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors_of(target))

    assert links
    assert [(page.name, link) for page, link in links if not resolves(page, link)] == []
