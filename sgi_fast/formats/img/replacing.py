"""Decides which existing files may be replaced or removed when an Img RGB image is written.

Libraries, scripts and grammars also use the suffixes .a, .r, .g and .b, so a file's name alone
does not prove that it belongs to an old image.
"""

import os

from ...errors import SgiError
from . import rgb
from .names import LETTERS, SetName


def outdated_files(set_name: SetName) -> list[str]:
    """The old image's files that have another compression suffix than the new files.

    They must be removed, or a later read could pick them instead of the new files. The caller
    named only one of the four files, so this raises an error if an unrelated file has one of the
    other three names.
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
    """The files that form a complete image: a valid `.a` file, and three planes of its size."""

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
