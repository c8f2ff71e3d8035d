import gzip
import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, posix_only, python_command, tool
from handmade import both_depths, noise, picture, same, scmi, sgi

import sgi_fast

Image = pytest.importorskip("PIL.Image")
IMAGE = picture(6, 20)


def files_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def witness(path):
    """As another library reads it."""
    if path.endswith(".npy"):
        return np.load(path)
    if path.endswith(".pam"):
        table = tool("pamtable", path).replace(b"|", b" ")
        _, _, _, width, height, depth, maxval, _ = tool("pamfile", "-machine", path).split()
        samples = np.array(table.split(), np.uint8 if maxval == b"255" else np.uint16)
        return samples.reshape(int(height), int(width), int(depth)).squeeze()
    oiio = pytest.importorskip("OpenImageIO")
    hints = oiio.ImageSpec()
    hints.attribute("oiio:UnassociatedAlpha", 1)
    file = oiio.ImageInput.open(os.path.abspath(path), hints)
    image = file.read_image(file.spec().format)
    file.close()
    return image.squeeze()


@both_depths
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("to", ["png", "tiff", "npy", "pam"])
def test_there_and_back_keeps_16_bits_and_alpha(run, put, dtype, channels, to):
    image = picture(6, 20, channels, dtype)
    put("in/x.rgb", sgi(image))
    assert run(f"convert in -o there --to {to}").status == 0
    same(witness(f"there/x.{to}"), image)
    assert run("convert there -o back --to sgi --compression none").status == 0
    assert Path("back/x.sgi").read_bytes() == sgi(image, False)


def test_a_tree_is_mirrored_and_a_bad_file_stops_nothing(run, put):
    put("in/a/b/x.RGB.gz", gzip.compress(sgi(IMAGE)))
    put("in/frame.0001", sgi(IMAGE))
    put("in/frame.0002.rgb", sgi(IMAGE, replace={0: None}))
    put("in/cut.rgb", sgi(IMAGE)[:-9])
    put("in/Makefile.sgi", b"all:\n")
    done = run("convert in --output out --errors tolerant")
    assert files_in("out") == ["a/b/x.png", "frame.0001.png", "frame.0002.png"]
    assert done.status == 1
    assert "converted 3 files, 0 skipped, 1 failed, 1 ignored" in done.out
    assert "MB/s" in done.out
    assert "--errors salvage" in done.err
    assert "warning: " in done.err
    assert (
        "converted 1 file, 3 skipped"
        in run("convert in -o out --skip-existing --errors salvage").out
    )


def test_nothing_is_overwritten_unasked(run, put):
    put("x.rgb", sgi(IMAGE))
    put("x.png", b"mine")
    done = run("convert x.rgb -o x.png")
    assert (done.status, "--overwrite" in done.err) == (1, True)
    assert run("convert x.rgb -o x.png --skip-existing").status == 0
    assert Path("x.png").read_bytes() == b"mine"
    assert run("convert x.rgb -o x.png --overwrite").status == 0
    same(witness("x.png"), IMAGE)


def test_two_inputs_never_land_on_one_name(run, put):
    for name in ("a.rgb", "a.bw", "b.rgb"):
        put(f"in/{name}", sgi(IMAGE))
    done = run("convert in -o out --overwrite")
    assert (done.status, files_in("out")) == (1, ["b.png"])
    assert "a.rgb" in done.err.splitlines()[0]
    assert "a.bw" in done.err.splitlines()[0]
    assert run("convert in -o kept --keep-suffix").status == 0
    assert files_in("kept") == ["a.bw.png", "a.rgb.png", "b.rgb.png"]


@pytest.mark.parametrize("suffix", ["jpg", "bmp", "gif", "p", "a"])
def test_a_loss_is_refused_with_the_flag_that_allows_it(run, put, suffix):
    put("x.rgb", sgi(picture(6, 20, 4, np.uint16)))
    line = f"convert x.rgb -o out.{suffix}"
    for flag in (" --dtype uint8", " --mode RGB"):
        done = run(line)
        assert (done.status, flag in done.err, files_in(".")) == (1, True, ["x.rgb"])
        line += flag
    assert run(line).status == 0


def test_what_pillow_knows(run, put):
    os.mkdir("in")
    rgba = picture(6, 20, 4)
    mapped = Image.fromarray(IMAGE).quantize(9)
    mapped.save("in/mapped.png", transparency=0)
    mapped.save("in/indexed.tif")
    Image.fromarray(rgba).save("in/targa.tga")
    Image.fromarray(IMAGE[:, :, 0] > 99).save("in/bits.png")
    put("in/deep.pgm", b"P5 2 1 65535\n\1\2\3\4")
    put("in/thumbnail.rgb", b"P7 332\n#END_OF_COMMENTS\n1 1 255\n\0")
    assert "5 files, 0 skipped, 0 failed, 1 ignored" in run("convert in -o out --to rgb").out
    with Image.open("in/mapped.png") as saved:
        same(sgi_fast.imread("out/mapped.rgb"), np.asarray(saved.convert("RGBA")))
    same(sgi_fast.imread("out/indexed.rgb"), np.asarray(mapped.convert("RGB")))
    same(sgi_fast.imread("out/targa.rgb"), rgba)
    same(sgi_fast.imread("out/bits.rgb"), (IMAGE[:, :, 0] > 99).astype(np.uint8) * 255)
    assert sgi_fast.imread("out/deep.rgb").tolist() == [[0x0102, 0x0304]]


def test_foreign_input_that_would_lose_something(run, put):
    put("short.ppm", b"P6 1 1 65535\n\1\2\3\4\5")
    Image.fromarray(IMAGE).save("two.gif", save_all=True, append_images=[Image.fromarray(~IMAGE)])
    np.save("float.npy", np.zeros((2, 2), np.float32))
    put("cut.png", b"\x89PNG\r\n\x1a\n")
    done = run("convert short.ppm two.gif float.npy cut.png -o out --to sgi --workers 1")
    causes = ["damaged", "2 images", "float32", "damaged"]
    assert all(cause in line for cause, line in zip(causes, done.err.splitlines(), strict=True))
    assert (done.status, os.path.exists("out")) == (1, False)


def test_options_as_flags(run, put):
    put("x.rgb", sgi(IMAGE))
    run("convert x.rgb -o x.npy --rows 1:5:2 --channels 2,0 --dtype float32 --layout chw")
    same(np.load("x.npy"), IMAGE[1:5:2, :, [2, 0]].transpose(2, 0, 1).astype(np.float32) / 255)
    Image.fromarray(IMAGE).save("x.png")
    run("convert x.png -o y.bw --channels 1 --origin bottom --name wing --compression none")
    assert Path("y.bw").read_bytes() == sgi(IMAGE[::-1, :, 1], False, name=b"wing")


def test_headers_carry_over_between_our_formats(run, put):
    fields = {"name": b"wing", "pixmax": 15, "colormap": 1}
    put("x.di", sgi(IMAGE[:, :, 0] & 15, **fields))
    run("convert x.di -o y.bw --raw --compression none")
    assert Path("y.bw").read_bytes() == sgi(IMAGE[:, :, 0] & 15, False, **fields)
    put("x.p", scmi(IMAGE[:, :, 0], noise(256, 3), b"GDA"))
    run("convert x.p -o y.p.gz")
    assert gzip.decompress(Path("y.p.gz").read_bytes()) == Path("x.p").read_bytes()
    run("convert x.p -o out --to img-rgb")
    assert sgi_fast.read_header("out/x.b").associated == b"GDA"


def test_pipes(run):
    png = run("convert - -o -", stdin=gzip.compress(sgi(IMAGE))).data
    same(np.asarray(Image.open(io.BytesIO(png))), IMAGE)
    assert run("convert - -o - --to sgi --compression none", stdin=png).data == sgi(IMAGE, False)


@pytest.mark.parametrize(
    "flags",
    [
        "-o x.png",
        "-o -",
        "-o out --to nonsense",
        "-o out --rows 5",
        "-o out --workers 0",
        "-o out --over",  # A flag cannot be shortened.
        "-o out --effort 10",
        "-o out --quality 80",
        "-o out --drop-suffix",
        "-o - --to tiff",
        "-o out --backend gpu",
        "-o out --overwrite --skip-existing",
        "-o out --update --skip-existing",
        "-o - --to ppm --update",
    ],
)
def test_wrong_usage(run, put, flags):
    put("in/x.rgb", sgi(IMAGE))
    assert (run(f"convert in {flags}").status, files_in(".")) == (2, ["in/x.rgb"])


@posix_only
def test_a_killed_run_leaves_no_half_image_and_resumes(run, put):
    put("in/1.rgb", sgi(IMAGE))
    put("in/2.rgb", sgi(noise(300, 300, 3), False))
    script = """
        import resource, signal, sys
        from sgi_fast.cli import main
        sys.dont_write_bytecode = True
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        main("convert in -o out --to sgi --workers 1".split())
    """
    assert subprocess.run(python_command(script)).returncode == -signal.SIGXFSZ
    assert [name for name in files_in("out") if not name.startswith(".")] == ["1.sgi"]
    assert "converted 1 file, 1 skipped" in run("convert in -o out --to sgi --skip-existing").out
    assert run("check out").status == 0


@linux_only
def test_a_terminal_gets_a_progress_bar(run, put):
    import termios

    put("x.rgb", sgi(IMAGE))
    leader, follower = os.openpty()
    termios.tcsetwinsize(follower, (24, 80))
    subprocess.run(
        [sys.executable, "-m", "sgi_fast", "convert", "x.rgb", "-o", "a.npy"],
        stderr=follower,
        check=True,
    )
    assert b"100%" in os.read(leader, 4096)
    os.close(leader)
    os.close(follower)
    assert run("convert x.rgb -o b.npy").err == ""


@pytest.mark.parametrize("name", ["--keep", "--e=x", "--no"])
def test_a_source_after_two_dashes_is_no_flag(run, put, name):
    put(name, sgi(IMAGE))
    assert run(f"convert --dtype uint16 -o x.npy -- {name}").status == 0
    same(np.load("x.npy"), IMAGE.astype(np.uint16) * 257)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("flags", ["--overwrite", "--overwrite --verify --json", "--update"])
def test_a_large_file_is_converted_in_place(run, put, count, flags):
    """A file above 1 MiB is read through an open descriptor, which on Windows blocks a rename."""
    put("x.rgb", sgi(image := noise(700, 700, 3), False) * count)
    assert run(f"convert x.rgb -o x.rgb --origin bottom {flags}").status == 0
    same(np.stack(list(sgi_fast.iter_frames("x.rgb"))), np.stack([image[::-1]] * count))


def test_a_closed_pipe_ends_the_run_and_blames_no_file(run, put):
    for number in range(5):
        put(f"in/{number}.rgb", sgi(noise(200, 200, 3), False))
    command = [sys.executable, "-m", "sgi_fast", "convert", "in", "--to", "ppm", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stdout.read(2)
        running.stdout.close()
        assert (running.stderr.read(), running.wait()) == (b"", 1)


def test_help_shows_the_everyday_flags_first(run):
    everyday = run("convert --help").out.partition("options:")[2].partition("choosing files:")[0]
    flags = re.findall(r"^  (?:-\w(?: PATH)?, )?--([a-z-]+)", everyday, re.M)
    assert (
        " ".join(flags)
        == "help verbose output to overwrite skip-existing update verify json dry-run"
    )
