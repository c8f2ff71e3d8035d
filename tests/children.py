"""Runs Python, or the command, in a process of its own."""

import shutil
import subprocess
import sys
import textwrap
from unittest import mock

import numpy as np
import pytest

import sgi_fast
from sgi_fast.decoding import plan

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def python_command(script, *arguments):
    return [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]


def python(script, *arguments, **options):
    """Returns what the script printed. It must succeed."""
    command = python_command(script, *arguments)
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def stack_iterated(files):
    """For a process pool, whose spawned workers can import this module and no test module."""
    return np.stack([result.image for result in sgi_fast.iter_images(files, workers=2)])


def forget_plans():
    for kept in (plan._kept_plan, plan._kept_recipes):
        kept.cache_clear()


def without_recipes():
    """Inside this context, `imread` takes Python's stages for every file."""
    return mock.patch("sgi_fast.reading.recipes_for", return_value=None)


def tool(*command, data=None):
    """What another program prints. The test is skipped if that is not installed."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run([*map(str, command)], input=data, capture_output=True, check=True).stdout
