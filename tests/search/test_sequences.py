"""Numbered patterns as sources and as outputs."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from packing import flat

import sgi_fast
from sgi_fast import SgiError, SgiWarning, find
from sgi_fast.search.sequences import output_pattern

FRAMES = range(998, 1003)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(form, numbers):
    names = [form % number for number in numbers]
    for name in names:
        Path(name).write_bytes(flat(1))
    return names


MARKS = ["%04d", "%d", "%4d", "%5d", "%03d", "%08d", "#", "##", "####", "@", "@@@@", "#@", "$F4"]


@pytest.mark.parametrize("form", ["shot.%04d.sgi", "shot.%d.sgi", "shot.%06d.sgi"])
@pytest.mark.parametrize("mark", [*MARKS, "$F", "<UDIM>", "%(UDIM)d"])
def test_one_sequence_is_taken_whole_whatever_its_padding(form, mark):
    expected = put(form, FRAMES)
    assert find(f"shot.{mark}.sgi") == expected


def test_a_padding_that_changes_on_the_way_is_one_sequence():
    expected = put("f.%d.rgb", [8, 9]) + put("f.%04d.rgb", [10, 11])
    assert find("f.%d.rgb") == find("f.####.rgb") == expected


def test_of_two_sequences_the_pattern_picks_one_and_warns_of_the_other():
    padded, plain = put("f.%04d.rgb", range(1, 9)), put("f.%d.rgb", [1, 2])
    for pattern in "f.%04d.rgb", "f.####.rgb":
        with pytest.warns(SgiWarning, match=r"left out: f\.1\.rgb, f\.2\.rgb\.$"):
            assert find(pattern) == padded
    with pytest.warns(SgiWarning, match=r"left out: f\.0001\.rgb, .*, f\.0008\.rgb\.$"):
        assert find("f.%d.rgb") == plain
    for pattern in "f.#.rgb", "f.%03d.rgb":  # The first may mean either, and the second neither.
        with pytest.raises(SgiError, match="does not say which is meant"):
            find(pattern)
    assert find("f.####.rgb", frames=range(3, 9)) == padded[2:]


def test_a_lone_hash_means_four_digits_if_no_number_is_shorter():
    expected = put("f.%04d.rgb", FRAMES)
    put("f.%06d.rgb", range(1, 9))
    with pytest.warns(SgiWarning, match=r"left out: f\.000001\.rgb"):
        assert find("f.#.rgb") == expected


@pytest.mark.parametrize("seed", range(20))
def test_no_file_that_matches_is_left_out_in_silence(seed):
    random = np.random.default_rng(seed)
    names = set()
    for digits in random.choice([1, 2, 4], random.integers(1, 3)):
        first = int(random.choice([-2, 0, 8, 98, 998]))
        names.update(put(f"f.%0{digits}d.rgb", range(first, first + random.integers(1, 4))))
    for mark in "#", "%d", "%02d", "@@@@":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = find(f"f.{mark}.rgb")
            except (FileNotFoundError, SgiError) as error:
                found = names if re.search("lacks frame|which is meant", str(error)) else ()
        said = "".join(str(each.message) for each in caught)
        assert [name for name in names if name not in found and name not in said] == []


@pytest.mark.parametrize(
    ("listed", "numbers"),
    [  # These are the frames that fileseq's FrameSet gives.
        ("3-5", [3, 4, 5]),
        ("7", [7]),
        ("1,5,10-12", [1, 5, 10, 11, 12]),
        ("1-10x3", [1, 4, 7, 10]),
        ("1-10y3", [2, 3, 5, 6, 8, 9]),
        ("1-8:3", [1, 4, 7, 3, 5, 2, 6, 8]),
        ("9-1x4", [9, 5, 1]),
        ("-2-1", [-2, -1, 0, 1]),
        ("-2--1", [-2, -1]),
    ],
)
@pytest.mark.parametrize("mark", ["#", "@@@@", "%04d"])
def test_frames_in_the_name_or_in_a_list(listed, numbers, mark):
    put("shot.%04d.sgi", range(-3, 14))
    expected = [f"shot.{number:04}.sgi" for number in numbers]
    assert find(f"shot.{listed}{mark}.sgi") == expected
    assert find(f"shot.{mark}.sgi", frames=np.array(numbers)) == expected


def test_a_list_of_frames_names_those_that_are_missing():
    put("f%d.rgb", [1, 2, 5])
    with pytest.raises(FileNotFoundError, match="lacks frames 9, 3-4: "):
        find("f%d.rgb", frames=[9, 1, 2, 3, 4, 5])
    for wrong in "1-5", 3, [1.5]:
        with pytest.raises(TypeError, match="frames must be a range or a list of integers"):
            find("f%d.rgb", frames=wrong)


@pytest.mark.parametrize(
    ("form", "pattern"),
    [
        ("a.%04d@2x.rgb", "a.####@2x.rgb"),
        ("C#_%04d.rgb", "C#_@@@@.rgb"),
        ("a.%04d_C#.rgb", "a.####_C#.rgb"),
        ("100%%_%03d.rgb", "100%_%03d.rgb"),
        ("a%%20b.%d.rgb", "a%20b.%d.rgb"),
        ("take1%d.rgb", "take1#.rgb"),
        ("a%%20b%d.rgb", "a%20b%4d.rgb"),
    ],
)
def test_a_name_may_hold_more_than_the_mark(form, pattern):
    expected = put(form, [1, 2])
    assert find(pattern) == expected


@pytest.mark.parametrize(
    ("absent", "present"),
    [
        ("icon@2x.rgb", "icon12x.rgb"),
        ("a%20d.rgb", "a1.rgb"),
    ],
)
def test_names_that_are_no_patterns(absent, present):
    Path(present).write_bytes(flat(1))
    with pytest.raises(FileNotFoundError, match="No such file"):
        find(absent)


def test_letter_case_counts_only_where_the_file_system_says_so():
    expected = put("shot.%d.sgi", [1, 2]) + put("SHOT.%d.SGI", [3])
    ignores_case = os.path.exists("shot.3.sgi")
    assert find("shot.#.sgi") == (expected if ignores_case else expected[:2])
    assert sgi_fast.imread_batch(find("SHOT.#.SGI")).shape[0] == (3 if ignores_case else 1)


@pytest.mark.parametrize(
    ("pattern", "first"),
    [
        ("f.%04d.sgi", "f.0007.sgi"),
        ("f%d.sgi", "f7.sgi"),
        ("f###_left.sgi", "f007_left.sgi"),
        ("f.#.sgi", "f.7.sgi"),
        ("f.####_C#.sgi", "f.0007_C#.sgi"),
        ("50%done.%02d.take#2.sgi", "50%done.07.take#2.sgi"),
        ("F##/f.%d", "F##/f.7"),
    ],
)
def test_an_output_with_one_placeholder_is_a_pattern(pattern, first):
    os.mkdir("F##")
    sgi_fast.imwrite_batch(pattern, np.zeros((1, 5, 5, 3), np.uint8), start=7, format="sgi")
    assert Path(first).is_file()


@pytest.mark.parametrize(
    "name", ["piano_C#.sgi", "take#2.sgi", "F#", "icon@2x.sgi", "my%20data.sgi", "%d0%b0.sgi"]
)
def test_ordinary_output_names_are_no_patterns(name):
    assert output_pattern(name) is None


@pytest.mark.parametrize(
    "mark",
    ["%4d", "%04dL", "%dL", "####2", "##.%d", "@@@@", "@", "$F4", "<UDIM>", "{}", "{:04d}", "%s"],
)
def test_an_output_that_only_looks_like_a_pattern_is_refused(mark):
    with pytest.raises(SgiError, match="looks like a numbered pattern"):
        sgi_fast.imwrite_batch(f"f.{mark}.sgi", np.zeros((2, 5, 5, 3), np.uint8))
    assert os.listdir() == []
