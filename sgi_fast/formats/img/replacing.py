"""Which of the files beside a new RGB image belong to the old one, and so may go.

.a, .r, .g and .b are also the suffixes of libraries, scripts and grammars.
"""

import os

from ...errors import SgiError
from . import rgb
from .names import LETTERS, SetName


def outdated_files(set_name: SetName) -> list[str]:
    """The old image's files under other wrappers, which could be read in place of the new ones.

    Raises if a file that is no part of it has one of the new names. The caller named only one.
    """
    own = {letter: set_name.sibling(letter) for letter in LETTERS}
    old = _old_image(set_name)
    for letter, path in own.items():
        is_named = letter == set_name.letter.lower()
        if os.path.lexists(path) and not is_named and path not in old:
            named = set_name.sibling(set_name.letter.lower())
            raise SgiError(
                f"{named}: {path} is in the way, and is not part "
                "of a whole Img RGB image. Move it, or choose another name."
            )
    new = {path.lower() for path in own.values()}  # some file systems ignore case
    return sorted(path for path in old if path.lower() not in new)


def _old_image(set_name: SetName) -> set[str]:
    """Each attribute file that parses and has three planes of its size, with those planes."""

    def spellings(letter: str) -> list[str]:
        cased = set_name._replace(suffix="").sibling(letter)
        found = set_name.spellings(letter)
        return [path for path in found if path.startswith(cased) and os.path.isfile(path)]

    files: set[str] = set()
    for attributes in spellings("a"):
        planes = [
            [path for path in spellings(letter) if rgb.is_plane_of(set_name, attributes, path)]
            for letter in "rgb"
        ]
        if all(planes):
            files.update([attributes], *planes)
    return files
