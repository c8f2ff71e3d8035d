"""The file names of an Img RGB image: NAME.a, NAME.r, NAME.g and NAME.b.

Each name may also end in a compression suffix, such as .Z.
"""

import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...streams.compressed import SUFFIXES, split_suffix
from ...streams.members import Member
from ...streams.opening import PathOrMember

LETTERS = "argb"
# The last two characters that such a name can have. Checking them rules out most paths quickly.
ENDINGS = frozenset(
    first + second
    for ending in (*(f".{letter}" for letter in LETTERS), *SUFFIXES)
    for first in (ending[-2], ending[-2].upper())
    for second in (ending[-1], ending[-1].upper())
)


class SetName(NamedTuple):
    stem: str  # includes the dot before the letter
    letter: str
    suffix: str
    members: Mapping[str, Member] | None = None  # in an archive, the neighbouring members by name

    def place(self, name: str) -> PathOrMember:
        return name if self.members is None else self.members[name]

    def sibling(self, letter: str) -> str:
        """The name of another file of the image, with the same case and compression suffix."""
        return self.stem + (letter.upper() if self.letter.isupper() else letter) + self.suffix

    def spellings(self, letter: str) -> Iterator[str]:
        """The existing files for this letter, in either case and with any compression suffix.

        The most likely name comes first.
        """
        upper = self.letter.isupper()
        letters = (letter.upper(), letter) if upper else (letter, letter.upper())
        suffixes = dict.fromkeys((self.suffix, "", ".Z", *SUFFIXES, *map(str.upper, SUFFIXES)))
        names = (self.stem + cased + suffix for cased in letters for suffix in suffixes)
        return filter(os.path.exists if self.members is None else self.members.__contains__, names)

    def find(self, letter: str) -> str | None:
        return next(self.spellings(letter), None)


def parse(path: str, members: Mapping[str, Member] | None = None) -> SetName | None:
    plain, suffix = split_suffix(path)
    if plain[-2:-1] == "." and plain[-1].lower() in LETTERS:
        return SetName(plain[:-1], plain[-1], suffix, members)
    return None
