"""Checks that the Wheels workflow can build and test every wheel that pyproject.toml asks for.

Each build pattern must match one of cibuildwheel's identifiers, and each dependency must have a
wheel for each identifier. Otherwise the runner would have to build that dependency from source.
"""

import re
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging import tags
from packaging.requirements import Requirement
from packaging.utils import parse_wheel_filename

RUNNERS = {
    "ubuntu-latest": ("linux", "x86_64"),
    "ubuntu-24.04-arm": ("linux", "aarch64"),
    "macos-15-intel": ("macos", "x86_64"),
    "macos-latest": ("macos", "arm64"),
    "windows-latest": ("windows", "AMD64"),
}
PLATFORMS = {  # the platform tags that each runner or its container accepts
    "manylinux": ["manylinux_2_28", "manylinux_2_17", "manylinux2014"],
    "musllinux": ["musllinux_1_2", "musllinux_1_1"],
    "macosx": ["macosx_10_13", "macosx_10_14", "macosx_10_15", "macosx_11_0", "macosx_14_0"],
    "win": ["win"],
}


def run(*arguments):
    return subprocess.check_output([sys.executable, "-m", *arguments], text=True)


@cache
def tags_of_wheels(requirement):
    """Reads the tags from pip's log, which also names the wheels that this machine cannot use."""
    with TemporaryDirectory() as folder:
        log = run("pip", "download", "-vv", "--no-deps", "--dest", folder, requirement)
    wanted = Requirement(requirement)
    names = set(re.findall(rf"\b{wanted.name}-[\w.-]+\.whl", log))
    wheels = map(parse_wheel_filename, names)
    return {tag for _, version, _, own in wheels if version in wanted.specifier for tag in own}


def usable_tags(identifier):
    abi, system, processor = re.fullmatch(r"(\w+)-([a-z]+)_(\w+)", identifier).groups()
    version = 3, int(abi[3:].removesuffix("t"))
    platforms = [f"{platform}_{processor}" for platform in PLATFORMS[system]]
    return {*tags.cpython_tags(version, [abi], platforms), tags.Tag("py3", "none", "any")}


config = tomllib.loads(Path("pyproject.toml").read_text())
project, workflow = config["project"], Path(".github/workflows/wheels.yml").read_text()
identifiers = []
for runner in re.search(r"os: \[(.*)\]", workflow)[1].split(", "):
    platform, processor = RUNNERS[runner]
    options = "--print-build-identifiers", "--platform", platform, "--archs", processor
    identifiers += run("cibuildwheel", *options).split()

problems = [
    f"{pattern} matches no identifier"
    for pattern in config["tool"]["cibuildwheel"]["build"]
    if not any(fnmatch(identifier, pattern) for identifier in identifiers)
]
problems += [
    f"{identifier}: {requirement} has no wheel"
    for identifier in identifiers
    for requirement in project["dependencies"] + project["optional-dependencies"]["test-core"]
    if not usable_tags(identifier) & tags_of_wheels(requirement)
]
print(*problems, f"{len(identifiers)} identifiers, {len(problems)} problems", sep="\n")
sys.exit(bool(problems))
