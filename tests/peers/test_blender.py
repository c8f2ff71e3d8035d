"""The real Blender, headless, opens what we write. One run of it reads all the files."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
from handmade import noise, picture

import sgi_fast

SCRIPT = """
import array, pathlib, sys, bpy
for path in pathlib.Path(sys.argv[-1]).glob("*.rgb"):
    image = bpy.data.images.load(str(path))
    image.colorspace_settings.name = "Non-Color"
    image.alpha_mode = "CHANNEL_PACKED"
    pixels = array.array("f", bytes(4 * len(image.pixels)))
    if pixels:
        image.pixels.foreach_get(pixels)
    path.with_suffix(".floats").write_bytes(pixels)
    bpy.data.images.remove(image)
"""
SIZES = [(1, 1), (1, 300), (2, 2), (7, 3), (64, 64), (200, 1), (33, 130)]
KINDS = {
    "runs": picture,
    "noise": lambda *shape, dtype: noise(*shape, dtype=dtype),
    "flat": lambda *shape, dtype: np.full(shape, 200, dtype),
    "equal": lambda *shape, dtype: np.dstack([noise(*shape[:2], dtype=dtype)] * shape[2]),
}


@pytest.mark.slow
def test_blender_reads_ours(tmp_path):
    if not shutil.which("blender"):
        pytest.skip("blender is not installed")
    cases = {}
    for size, channels, dtype, kind, compression in product(
        SIZES, (1, 2, 3, 4), (np.uint8, np.uint16), KINDS, ("rle", "best")
    ):
        image = np.atleast_3d(KINDS[kind](*size, channels, dtype=dtype))
        cases[f"{size} {channels} {dtype.__name__} {kind} {compression}"] = image, compression
    cases["several bands"] = noise(1100, 2100, 3, dtype=np.uint16), "rle"
    cases["several grey bands"] = noise(2100, 3300, 1, dtype=np.uint16), "rle"
    for name, (image, compression) in cases.items():
        sgi_fast.imwrite(tmp_path / f"{name}.rgb", image, compression=compression)
    command = "blender", "--background", "--factory-startup", "--python-exit-code", "1"
    script = "--python-expr", SCRIPT, "--", tmp_path
    subprocess.run([*command, *script], check=True, capture_output=True)

    misread = []
    for name, (image, _) in cases.items():
        height, width, channels = image.shape
        full = np.iinfo(image.dtype).max
        floats = np.fromfile(tmp_path / f"{name}.floats", np.float32)
        picks = {1: [0], 2: [0, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}[channels]
        is_right = floats.size == height * width * 4 and np.array_equal(
            np.rint(floats.reshape(height, width, 4)[::-1, :, picks] * full), image
        )
        if not is_right:
            misread.append(name)
    assert misread == []
