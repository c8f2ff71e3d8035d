"""The paths of a sequence, from a list or a numbered pattern."""

import itertools
import operator
import os
from collections.abc import Iterable, Iterator, KeysView, Set, Sized

from ..errors import SgiError
from ..formats.img.names import LETTERS
from ..options import WriteSettings
from ..streams.naming import path_of
from ..streams.opening import Path
from ..writing import four_file_name, numbered_pattern


def pattern_paths(target: Path, start: int) -> Iterator[str]:
    """Returns an endless iterator of the pattern's paths."""
    if not (pattern := numbered_pattern(path := path_of(target))):
        raise SgiError(
            f"{path}: this is no numbered pattern. The file's name needs %04d or #### followed by "
            "a dot or an underscore, as in shot.%04d.sgi. For other names, pass a list of paths."
        )
    try:
        return map(pattern.name, itertools.count(operator.index(start)))
    except TypeError:
        raise TypeError(f"start must be a whole number, not {start!r}") from None


def listed_paths(
    targets: Iterable[Path], image_count: int | None, settings: WriteSettings
) -> Iterator[str]:
    """Checks a list before anything is written. An iterator may be endless, so it cannot be."""
    is_unordered = isinstance(targets, Set) and not isinstance(targets, KeysView)
    if is_unordered or isinstance(targets, bytes) or not isinstance(targets, Iterable):
        kind = type(targets).__name__
        raise TypeError(f"targets must be a numbered pattern or a list of paths, not {kind}")
    if not isinstance(targets, Sized):
        return map(path_of, targets)
    paths = list(map(path_of, targets))
    if image_count not in (None, len(paths)):
        raise SgiError(
            f"The number of paths is {len(paths):,}, but the number of images is "
            f"{image_count:,}. Nothing was written."
        )
    claims = TakenPaths()
    for path in paths:
        # Writing an Img RGB image also removes its files under any other compression suffix.
        four = four_file_name(path, settings)
        for file in map(four._replace(suffix="").sibling, LETTERS) if four else [path]:
            claims.claim(os.path.realpath(file) if os.path.islink(file) else file, path)
    return iter(paths)


class TakenPaths:
    """Keeps two images of one call from going to the same file, however its name is spelt."""

    def __init__(self) -> None:
        self.real_folders: dict[str, str] = {}
        self.owners: dict[tuple[str, str], str] = {}

    def claim(self, file: str, path: str) -> None:
        """Notes that the target `path` writes `file`, which is not a symbolic link itself."""
        folder, name = os.path.split(file)
        if folder not in self.real_folders:
            self.real_folders[folder] = os.path.normcase(os.path.realpath(folder))
        key = self.real_folders[folder], os.path.normcase(name)
        if (other := self.owners.get(key)) is not None:
            spelling = "" if other == path else f", the first time as {other}"
            raise SgiError(f"{path}: the targets name this file twice{spelling}.")
        self.owners[key] = path
