"""Searches a folder by content: first its own files and then its subfolders, in number order."""

import os
from collections.abc import Iterator

from .entries import Archive, Entry, Found, Ignored, Lost, Rules
from .kinds import chosen, is_named_as_image
from .ordering import number_order


def search(top: str, rules: Rules) -> Iterator[Entry]:
    real_top = os.path.join(os.path.realpath(top), "")
    seen = {os.path.realpath(top)}
    waiting = [(top, "")]
    while waiting:
        folder, inside = waiting.pop()
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: number_order(entry.name))
        except OSError as error:
            yield Lost(folder, error)
            continue
        below = []
        for entry in entries:
            relative = inside + entry.name
            if not _is_folder(entry):
                yield _file(entry, relative, rules)
                continue
            real = os.path.realpath(entry.path)
            if real == rules.output_folder:
                yield Ignored(entry.path, "it is the output folder")
            elif real in seen or (entry.is_symlink() and real.startswith(real_top)):
                yield Ignored(entry.path, "it leads to a folder that is searched anyway")
            elif entry.is_symlink() and not rules.follows_links:
                excluded = rules.why_not(relative, holds_files=True)
                yield Ignored(entry.path, excluded or "it is a link to a folder", not excluded)
            else:
                seen.add(real)
                below.append((entry.path, relative + os.sep))
        waiting += reversed(below)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # The entry is a loop of links.
        return False


def _file(entry: os.DirEntry[str], relative: str, rules: Rules) -> Entry:
    path = entry.path
    is_broken_link = entry.is_symlink() and not os.path.exists(path)
    if not is_broken_link and entry.is_file():
        result = chosen(path, rules, relative)
        if isinstance(result, Ignored) and result.archive and rules.enters_archives:
            return Archive(path, result.archive, path, relative + "/")
        return result
    if reason := rules.why_not(relative):
        return Ignored(path, reason)
    if not is_broken_link:
        return Ignored(path, "the file is not a regular file")
    if is_named_as_image(path):  # An image has been lost, and reading the link will say so.
        return Found(path, relative, (path,))
    return Ignored(path, "it is a link that leads nowhere")
