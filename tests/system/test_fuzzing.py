"""The fuzzer's demands, on its seeds. An input that it trips over belongs here too."""

import archive_fuzzing
import kernel_fuzzing
import lzw_fuzzing
import pytest
from fuzzing import check, seeds


@pytest.mark.parametrize("choice", [0, 0x2B54, 0xFFF0])
@pytest.mark.slow
def test_the_seeds(choice):
    for data in seeds():
        check((choice ^ data[0]).to_bytes(2, "little") + data[2:])


def test_the_seeds_of_the_kernels():
    for data in kernel_fuzzing.seeds():
        kernel_fuzzing.check(data)
        kernel_fuzzing.check(data[: len(data) * 2 // 3])


def test_the_seeds_of_lzw():
    for data in lzw_fuzzing.seeds():
        lzw_fuzzing.check(data)
        lzw_fuzzing.check(data[:40] + data[41:])


def test_the_seeds_of_the_archives():
    for data in archive_fuzzing.seeds():
        archive_fuzzing.check(data)
        archive_fuzzing.check(bytes([archive_fuzzing.SALVAGES]) + data[1:900])
