"""Makes the same calls in a process with register() and in one without, and compares results."""

import json
from pathlib import Path

import pytest
from children import python

pytest.importorskip("skimage")
# These look at the mode, or make an image of their own in it, so they need 8 bits.
NEED_8_BITS = tuple(
    f"{call}: 1x16" for call in ("autocontrast", "brightness", "expand", "draw white", "invert")
)
CALLS = Path(__file__).with_name("host_calls.py")


def outcomes(folder, *hosts):
    folder.mkdir()
    script = f"""
        import runpy, sys, sgi_fast
        sys.path.insert(0, {str(CALLS.parents[1])!r})
        for host in sys.argv[1:]:
            options = {{"deep_grey": True}} if host == "deep-pillow" else {{}}
            getattr(sgi_fast.integrations, host.removeprefix("deep-")).register(**options)
        runpy.run_path({str(CALLS)!r})
    """
    return json.loads(python(script, *hosts, cwd=folder))


@pytest.fixture(scope="module")
def without(tmp_path_factory):
    return outcomes(tmp_path_factory.mktemp("hosts") / "without")


@pytest.mark.parametrize(
    "hosts", [["pillow"], ["imageio"], ["deep-pillow"], ["pillow", "imageio"]], ids=" ".join
)
@pytest.mark.slow
def test_the_same_calls_give_the_same_results(tmp_path, without, hosts):
    registered = outcomes(tmp_path / "with", *hosts)
    worked = {name: outcome for name, outcome in without.items() if outcome != "error"}
    assert len(worked) > 0.9 * len(without)
    changed = [name for name in worked if registered[name] != worked[name]]
    assert [
        name for name in changed if "deep-pillow" not in hosts or not name.startswith(NEED_8_BITS)
    ] == []
    for name in ("write with no extension", "read junk"):
        assert registered[name] == without[name] == "error"
    if hosts != ["imageio"]:
        assert registered["Parser, RLE"] == without["open x.rgb"]
