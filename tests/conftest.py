import csv
import os
import platform
import sys
from functools import cache
from pathlib import Path

import pytest
from children import forget_plans
from hypothesis import HealthCheck, settings

import sgi_fast
from sgi_fast import kernels

STARTED_IN = Path.cwd()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@cache
def expected_backends():
    """Going by the machine, not by what was built: a missing extension must fail the tests."""
    cpuinfo = Path("/proc/cpuinfo")
    if platform.machine().lower() in ("aarch64", "arm64"):
        return ["neon", "portable", "python"]
    has_avx2 = " avx2" in cpuinfo.read_text() if cpuinfo.exists() else "avx2" in sgi_fast.backends()
    return ["avx2"] * (has_avx2 and sys.maxsize > 2**32) + ["portable", "python"]


def forget_default_backend():
    kernels.load.cache_clear()
    forget_plans()


def pytest_generate_tests(metafunc):
    """A test with the marker `kernels` runs on every back end, and any other on the fastest."""
    if metafunc.definition.get_closest_marker("kernels"):
        metafunc.parametrize("backend", expected_backends(), indirect=True)


@pytest.fixture(autouse=True)
def backend(request, monkeypatch):
    """Makes the test's back end the default, here and in child processes."""
    name = getattr(request, "param", None) or expected_backends()[0]
    assert name in sgi_fast.backends(), "the extension is not built"
    monkeypatch.setenv("SGI_FAST_BACKEND", name)
    forget_default_backend()
    yield name
    forget_default_backend()


def corpus_folder():
    """A relative path counts from where pytest started, because some tests change the folder."""
    folder = STARTED_IN / os.environ.get("SGI_FAST_CORPUS", "no corpus")
    return folder.resolve() if (folder / "MANIFEST.tsv").exists() else None


@pytest.fixture
def corpus():
    return corpus_folder() or pytest.skip("SGI_FAST_CORPUS does not name the corpus")


@pytest.fixture
def manifest(corpus):
    with open(corpus / "MANIFEST.tsv", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if a test is skipped")
    parser.addoption("--backends", help="only these, with commas between, where a test takes one")


def pytest_collection_modifyitems(config, items):
    if wanted := config.getoption("--backends"):
        allowed = [None, *wanted.split(",")]
        items[:] = [
            item
            for item in items
            if getattr(getattr(item, "callspec", None), "params", {}).get("backend") in allowed
        ]


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\n--no-skips: a test was skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
