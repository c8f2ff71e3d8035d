import os
import struct
from pathlib import Path

import numpy as np
import pytest
from handmade import noise, sgi

import sgi_fast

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


def test_a_large_image_keeps_its_shape_and_its_levels(run):
    image = np.zeros((700, 1400, 3), np.uint16)
    image[:350, :700, 0] = image[350:, 700:, 2] = 1023
    sgi_fast.imwrite("x.rgb", image, pixmax=1023)
    assert run("sheet x.rgb -o x.png").status == 0
    with Image.open("x.png") as page:
        thumbnail = np.asarray(page)[48:128, 8:168]
    expected = (image[::5, ::5] // 1023 * 255)[np.arange(80) * 140 // 80][
        :, np.arange(160) * 280 // 160
    ]
    assert np.array_equal(thumbnail, expected)


def test_a_thumbnail_decodes_only_a_few_rows_for_each_that_it_shows(run, put):
    """The odd rows are short, so decoding any of them would be reported."""
    height, tables_end = 1280, 512 + 8 * 1280
    starts = [tables_end + 3 * (row % 2 == 0) for row in range(height)]
    header = struct.pack(">HBBHHHH", 474, 1, 1, 2, 9, height, 1).ljust(512, b"\0")
    tables = struct.pack(f">{2 * height}I", *starts, *[3] * height)
    put("x.bw", header + tables + b"\x09\7\0" + b"\x02\7\0")
    assert (run("check x.bw").status, run("sheet x.bw -o x.png").status) == (1, 0)


def test_a_sheet_never_replaces_an_image_of_ours(run, put):
    put("in/x.png", data := sgi(noise(2, 2)))
    assert run("sheet in -o in/x.png --overwrite").status == 1
    assert Path("in/x.png").read_bytes() == data


def test_cells_go_from_left_to_right_and_then_down(run, put):
    for number in range(12):
        put(f"in/{number}.bw", sgi(np.full((2, 2), number, np.uint8)))
    assert run("sheet in -o x.png").status == 0
    with Image.open("x.png") as page:
        centres = np.asarray(page)[88 :: page.height // 2, 88 :: page.width // 10, 0]
    assert centres.ravel()[:13].tolist() == [*range(12), 238]


def test_a_healthy_file_that_cannot_be_drawn_is_not_called_damaged(run):
    Image.new("RGB", (8, 8), "red").save("edit.png")
    sgi_fast.imwrite(
        "shot.sc", np.full((8, 8), 77 * 257, np.uint16), colormap="screen", pixmax=4095
    )
    for name, cause in ("edit.png", "a PNG image"), ("shot.sc", "--palette"):
        done = run(f"sheet {name} -o x.png --overwrite")
        assert (done.status, cause in done.err) == (1, True)
        assert "0 damaged, 1 unreadable" in done.out
        with Image.open("x.png") as page:
            assert page.getpixel((88, 88)) == page.getpixel((0, 0))  # bare paper
