"""Small files cannot cost the command gigabytes, or hours."""

import bz2
import json
import struct
import subprocess
import sys

import pytest
from children import python_command

pytestmark = [
    pytest.mark.counts_pages,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's data"),
]


def header(storage, dimension, *sizes):
    return struct.pack(">HBBHHHH", 474, storage, 1, dimension, *sizes).ljust(512, b"\0")


def capped(line, megabytes):
    """Runs the command with so much memory, and a minute of processor time."""
    script = f"""
        import resource, sys
        resource.setrlimit(resource.RLIMIT_DATA, ({megabytes} << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        from sgi_fast.cli import main
        sys.exit(main())
    """
    return subprocess.run(python_command(script, *line.split()), capture_output=True, text=True)


def test_sheet_of_bare_headers(run, put):
    pytest.importorskip("PIL")
    for sizes in (65535, 65535, 4), (10000, 10000, 1), (600, 600, 65535):
        put(f"in/{sizes[0]}.sgi", header(0, 3, *sizes))
    done = capped("sheet in -o x.png", 200)
    assert (done.stderr.count("truncated"), "3 damaged" in done.stdout) == (3, True), done.stderr


def test_info_of_a_compressed_file_whose_size_decides_its_shape(run, put):
    zeros = bz2.compress(bytes(8 << 20))
    put("x.sgi.bz2", bz2.compress(header(0, 2, 9000, 9000, 3)) + zeros * 30)
    done = capped("info x.sgi.bz2", 120)
    assert (done.returncode, "9000x9000, 3 channels" in done.stdout) == (0, True), done.stderr


def test_check_of_huge_tables(run, put):
    put("x.sgi", header(1, 3, 1, 64, 65535) + bytes(8 * 64 * 65535))
    done = capped("check x.sgi", 200)
    assert "1 damaged" in done.stdout, done.stderr


def test_convert_of_pictures_that_claim_gigabytes(run, put):
    pytest.importorskip("imagecodecs")
    put("in/a.pgm", b"P5 40000 40000 255\n")
    put("in/b.png", b"\x89PNG\r\n\x1a\n" + struct.pack(">I4sIIBB7x", 13, b"IHDR", 9**6, 9**6, 8, 0))
    put("in/c.gif", b"GIF89a\xff\xff\xff\xff\0\0\0,\0\0\0\0\xff\xff\xff\xff\0\2\0;")
    put("in/d.sgi", header(0, 2, 40000, 40000, 1))
    done = capped("convert in -o out/ --to sgi --workers 1", 300)
    assert ("4 failed" in done.stdout, "Memory" in done.stderr) == (True, False), done.stderr


def test_check_does_not_vouch_for_images_past_the_limit(run, put, monkeypatch):
    monkeypatch.setattr("sgi_fast.inspection.most_pixel_bytes", lambda *_: 1 << 17)
    put("x.sgi", (header(0, 2, 1, 1, 1) + b"\7") * 3)
    done = run("check x.sgi --json")
    line = json.loads(done.out)
    assert (done.status, line["status"]) == (1, "unreadable")
    assert "--max-bytes none" in line["error"]
