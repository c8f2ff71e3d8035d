"""The order in which people number their frames."""

import re
from typing import TypeAlias

# A minus is a sign after a dot or an underscore, as in f.-003. In take-2 it only separates.
NUMBER = re.compile(r"((?:(?<![^._ /\\])-)?[0-9]{1,100})")
Key: TypeAlias = tuple[list[str | int], str]


def number_order(name: str) -> Key:
    """A sort key that puts frame2 before frame10."""
    parts: list[str | int] = [*NUMBER.split(name)]
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def tree_order(name: str) -> tuple[list[Key], Key]:
    """For paths with slashes: each folder's own files, and then its folders."""
    *folders, file = name.split("/")
    return list(map(number_order, folders)), number_order(file)
