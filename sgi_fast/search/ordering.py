"""Sorts names as people number their frames, so that frame2 comes before frame10."""

import re
from typing import TypeAlias

# A hyphen is a minus sign after a dot or an underscore, as in f.-003. In take-2 it only separates.
NUMBER = re.compile(r"((?:(?<![^._ /\\])-)?[0-9]{1,100})")
Key: TypeAlias = tuple[list[str | int], str]


def number_order(name: str) -> Key:
    """The sort key for the names in one folder."""
    parts: list[str | int] = [*NUMBER.split(name)]
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def tree_order(name: str) -> tuple[list[Key], Key]:
    """The sort key for paths with slashes: a folder's own files come before its subfolders."""
    *folders, file = name.split("/")
    return list(map(number_order, folders)), number_order(file)
