"""What a user sees at the prompt."""

import inspect
import re

import pytest
from handmade import noise, picture, scmi, sgi

import sgi_fast

FUNCTIONS = [name for name in sgi_fast.__all__ if inspect.isfunction(getattr(sgi_fast, name))]
JUNK = sgi(picture(9, 40), name=b"\1" * 80, reserved=b"\xff" * 404, pixmin=-(2**31))


def test_reprs_are_short():
    for data in (JUNK, scmi(picture(9, 9, 1), noise(256, 3), bytes(5000))):
        assert "height=9" in repr(sgi_fast.read_header(data))
        assert len(repr(sgi_fast.read_header(data))) < 600
    good, bad = sgi_fast.iter_images([JUNK, "absent.rgb"], on_error="yield")
    assert repr(good) == "<Result of <bytes>: (9, 40, 3) uint8>"
    assert repr(bad) == "<Result of absent.rgb: FileNotFoundError>"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_gives_the_options_the_errors_and_an_example(name):
    function = getattr(sgi_fast, name)
    words = ["Raises", ">>> "]
    # A function may refer to another one for the options and errors that they share.
    others = re.findall(r"those of `(\w+)`", " ".join(function.__doc__.split()))
    text = function.__doc__ + "".join(getattr(sgi_fast, other).__doc__ for other in others)
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY:
            words.append(parameter.name)
        elif parameter.kind == parameter.VAR_KEYWORD:
            words += parameter.annotation.__args__[0].__annotations__
    assert [word for word in words if word not in text] == []
    assert ">>> " in function.__doc__


def test_dir_shows_the_hosts():
    assert dir(sgi_fast.integrations) == ["dask", "imageio", "pillow"]
