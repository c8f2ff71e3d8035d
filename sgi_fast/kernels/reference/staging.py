"""Writes and renames a group of files in one call, which the native kernels do without the GIL.

Each file has a pair of names: the hidden one that it is written under, and its target. A kernel
may stop at any file, and never says why. The caller then hands that file to `output/`, which
has all the checks and messages. With the GIL there is nothing to gain, so these stop at once.
"""

from collections.abc import Sequence


def stage_files(names: Sequence[tuple[str, str]], contents: Sequence[bytes]) -> int:
    """Creates the hidden files in order, and returns how many it completed.

    It leaves nothing of the file that it stops at. It goes on only while the target is missing, or
    is a writable regular file whose mode is all that the new file must take over.
    """
    return 0


def rename_files(names: Sequence[tuple[str, str]]) -> int:
    """Renames the hidden files to their targets in order, and returns how many it renamed."""
    return 0
