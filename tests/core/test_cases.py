"""The constructed files in tests/cases: one oddity each."""

import builtins
import json
import warnings

import numpy as np
import pytest
from handmade import CASES, same

import sgi_fast

pytestmark = pytest.mark.kernels
EXPECTED = [json.loads(line) for line in (CASES / "expected.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_case(case):
    path, options = CASES / case["file"], dict(case["options"])
    if "palette" in options:
        options["palette"] = CASES / options["palette"]
    if "raises" in case:
        kind = getattr(sgi_fast, case["raises"], None) or getattr(builtins, case["raises"])
        with pytest.raises(kind, match=case["mentions"] or path.stem) as raised:
            sgi_fast.imread(path, **options)
        assert path.stem in str(raised.value)
        return

    expected = np.array(case["pixels"], case["dtype"])
    for extra in ({}, {"rows": slice(None)}):  # the second reads the file in pieces
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            same(sgi_fast.imread(path, **options, **extra), expected)
        # A case that allows either is a note here, and a note gives no warning.
        assert [each.category for each in caught] == [sgi_fast.SgiWarning] * bool(case["warns"])
        assert all(warning.filename == __file__ for warning in caught)
    if not options:
        header = sgi_fast.read_header(path)
        assert (header.shape, header.dtype) == (expected.shape, expected.dtype)
