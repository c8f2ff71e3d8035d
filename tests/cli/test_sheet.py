import os

import numpy as np
import pytest
from handmade import noise, sgi

Image = pytest.importorskip("PIL.Image")


def colors(name):
    with Image.open(name) as page:
        return {color for _, color in page.getcolors(1 << 24)}


def test_transparency_levels_and_alpha(run, put):
    put("clear.rgba", sgi(np.zeros((4, 4, 4), np.uint8)))
    put("maxval.rgb", sgi(np.tile(np.array([15, 0, 15], np.uint8), (4, 4, 1)), pixmax=15))
    put("hidden.rgba", sgi(np.array([[[0, 255, 0, 0], [0, 0, 255, 0]]], np.uint8)))
    for name, expected in {
        "clear.rgba": {(160, 160, 160), (215, 215, 215)},
        "maxval.rgb": {(255, 0, 255)},
        "hidden.rgba": {(0, 255, 0), (0, 0, 255)},
    }.items():
        assert run(f"sheet {name} -o {name}.png").status == 0
        with Image.open(f"{name}.png") as page:
            assert {color for _, color in page.crop((8, 80, 168, 96)).getcolors()} == expected


def test_damaged_files_are_marked(run, put):
    red = (0xD0, 0x10, 0x10)
    for name, size, status in ("whole", None, 0), ("cut", -5, 1), ("stump", 50, 1):
        put(name, sgi(noise(9, 9))[:size])
        assert run(f"sheet {name} -o {name}.png").status == status
        assert (red in colors(f"{name}.png")) == bool(status)


def test_many_images_take_more_pages(run, put):
    for number in range(81):
        put(f"in/{number}.bw", sgi(noise(2, 2)))
    assert "81 images on 2 pages" in run("sheet in -o out/sheet.png").out
    assert sorted(os.listdir("out")) == ["sheet-2.png", "sheet.png"]
    assert "--overwrite" in run("sheet in -o out/sheet.png").err


def test_labels_have_their_letters_or_escapes_and_never_boxes(run, put):
    from sgi_fast.cli.sheet import fonts

    pages = []
    for name in ("é", "è", "ж", "щ", "翼", "猫", "\U00013000", "\U00013001"):
        put(f"{name}.rgb", sgi(noise(2, 2)))
        assert run(f"sheet {name}.rgb -o {name}.png").status == 0
        with Image.open(f"{name}.png") as page:
            pages.append(page.tobytes())
    assert len(set(pages)) == len(pages)  # two boxes would look alike
    if not fonts._font("DejaVuSans.ttf"):
        pytest.skip("the DejaVu fonts are not installed")
    assert fonts.legible("aile e\u0301 крыло")[0] == "aile é крыло"
