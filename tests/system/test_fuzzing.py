"""The fuzzer's demands, on its seeds. An input that it trips over belongs here too."""

import pytest
from fuzzing import check, seeds


@pytest.mark.parametrize("choice", [0, 0x2B54, 0xFFF0])
def test_the_seeds(choice):
    for data in seeds():
        check((choice ^ data[0]).to_bytes(2, "little") + data[2:])
