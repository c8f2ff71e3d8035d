"""Searches a folder by content: its own files, and then its folders, each in number order."""

import os
from collections.abc import Iterator

from .entries import Entry, Found, Lost, PassedOver, Rules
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
                yield PassedOver(entry.path, "it is the output folder")
            elif real in seen or (entry.is_symlink() and real.startswith(real_top)):
                yield PassedOver(entry.path, "it leads to a folder that is searched anyway")
            elif entry.is_symlink() and not rules.follows_links:
                excluded = rules.why_not(relative) if not rules.include else None
                yield PassedOver(entry.path, excluded or "it is a link to a folder", not excluded)
            else:
                seen.add(real)
                below.append((entry.path, relative + os.sep))
        waiting += reversed(below)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a loop of links
        return False


def _file(entry: os.DirEntry[str], relative: str, rules: Rules) -> Entry:
    path = entry.path
    if reason := rules.why_not(relative):
        return PassedOver(path, reason)
    if entry.is_symlink() and not os.path.exists(path):
        if is_named_as_image(path):  # a lost image, and reading it says so
            return Found(path, relative, (path,))
        return PassedOver(path, "it is a link that leads nowhere")
    if not entry.is_file():
        return PassedOver(path, "the file is not a regular file")
    return chosen(path, relative, rules)
