"""The fuzzer's demands, on its seeds and on the kinds of input that it has tripped over."""

import pytest
from fuzzing import check, seeds


@pytest.mark.parametrize("choice", [0, 0x2B54, 0xFFF0])
def test_the_seeds(choice):
    for data in seeds():
        check((choice ^ data[0]).to_bytes(2, "little") + data[2:])
