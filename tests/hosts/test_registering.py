"""Makes the same calls in a process with register() and in one without, and compares results."""

import json
from pathlib import Path

import pytest
from children import python

pytest.importorskip("skimage")
# These look at the mode, or make an image of their own in it, so they need deep_grey=False.
NEED_8_BITS = ("autocontrast: 1x16", "brightness: 1x16", "expand: 1x16")
CALLS = Path(__file__).with_name("host_calls.py")


def outcomes(folder, *hosts):
    folder.mkdir()
    script = f"""
        import runpy, sys, sgi_fast
        sys.path.insert(0, {str(CALLS.parents[1])!r})
        for host in sys.argv[1:]:
            options = {{"deep_grey": False}} if host == "shallow-pillow" else {{}}
            getattr(sgi_fast.integrations, host.removeprefix("shallow-")).register(**options)
        runpy.run_path({str(CALLS)!r})
    """
    return json.loads(python(script, *hosts, cwd=folder))


@pytest.fixture(scope="module")
def without(tmp_path_factory):
    return outcomes(tmp_path_factory.mktemp("hosts") / "without")


@pytest.mark.parametrize(
    "hosts", [["pillow"], ["imageio"], ["shallow-pillow", "imageio"]], ids=" ".join
)
def test_the_same_calls_give_the_same_results(tmp_path, without, hosts):
    registered = outcomes(tmp_path / "with", *hosts)
    worked = {name: outcome for name, outcome in without.items() if outcome != "error"}
    assert len(worked) > 0.9 * len(without)
    changed = [name for name in worked if registered[name] != worked[name]]
    assert [
        name for name in changed if "pillow" not in hosts or not name.startswith(NEED_8_BITS)
    ] == []
    for name in ("write with no extension", "read junk"):
        assert registered[name] == without[name] == "error"
    if "pillow" in hosts:
        assert registered["Parser, RLE"] == without["open x.rgb"]
