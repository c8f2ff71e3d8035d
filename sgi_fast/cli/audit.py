"""`check --record`: compares the files that a record of `convert --json` lists with its hashes."""

import json
import os
import re
import sys
from argparse import Namespace
from base64 import b64decode
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

from ..errors import SgiError
from ..findings import counted
from ..options import ReadSettings
from ..search.paths import split_at_archive
from ..sources import Place
from .convert import digests
from .inputs import Search, size_on_disk, standard_input
from .terminal import cause_of, json_path, progress, say, show, show_json
from .workers import in_parallel

# Appending to a record on Windows can leave a byte-order mark or a Ctrl-Z between two lines.
_TEXT = re.compile("[^\\s\ufeff\x1a]")


def run(given: Namespace) -> bool:
    hashes, outputs, failed = _read(given.record)
    if not outputs:
        raise SgiError(f"{given.record} lists no output file, so it proves nothing.")
    paths: dict[str, str] = {}  # as the record spells them, by their names from here
    counts = Counter[str]()
    for folder, path in product(_starts(given.record, outputs), hashes):
        name = os.path.join(folder, path)
        # Sources may have been deleted since. But an archive that is still there must be complete.
        if path in outputs or os.path.isfile(name) or split_at_archive(name):
            paths[name] = path
        else:
            counts["gone"] += 1

    with progress(len(paths)) as advance, closing(_hashed(paths, given)) as results:
        for name, found in results:
            role = "output" if paths[name] in outputs else "source"
            status = "ok" if found == hashes[paths[name]] else "changed" if found else "missing"
            error = {"error": str(found)} if isinstance(found, SgiError) else {}
            counts.update([role, status := "unreadable" if error else status])
            advance()
            if given.json:
                show_json({**json_path(name), "role": role, "status": status, **error})
            elif given.verbose or status != "ok":
                show(": ".join([name, f"{role} {status}", *error.values()]))
    summary = (
        f"checked {counted(counts['output'], 'output')} and {counted(counts['source'], 'source')}: "
        f"{counts['ok']} ok, {counts['changed']} changed, {counts['missing']} missing, "
        f"{counts['unreadable']} unreadable; {counted(counts['gone'], 'source')} gone"
    )
    summary += f"; {counted(failed, 'input')} had failed to convert" * bool(failed)
    say(summary, sys.stderr if given.json else sys.stdout, is_result=not given.json)
    return counts["ok"] == len(paths)


def _read(record: str) -> tuple[dict[str, str], set[str], int]:
    """The hash of each listed file, which of the files are outputs, and how many inputs failed.

    A later line counts over an earlier one, and an output over the source that it replaced.
    """
    data = standard_input().read() if record == "-" else Path(record).read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")
    hashes, outputs, failed, at = dict[str, str](), set[str](), {}, 0
    while start := _TEXT.search(text, at):
        try:
            line, at = json.JSONDecoder().raw_decode(text, start.start())
            if not line.get("dry_run"):
                written = _listed(line["outputs"])
                hashes |= _listed([line, *line.get("files", ())]) | written
                outputs.update(written)
                failed[line["path"]] = line["status"] == "failed"
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            number = text.count("\n", 0, start.start()) + 1
            raise SgiError(
                f"{record}: line {number} is cut short, or was not written by convert --json. "
                "If the other lines were, delete this one."
            ) from None
    return hashes, outputs, sum(failed.values())


def _listed(files: list[Any]) -> dict[str, str]:
    return {
        os.fsdecode(b64decode(file.get("path_base64", "")) or file["path"]): file["sha256"].lower()
        for file in files
        if file.get("sha256") and file["path"] != "-"
    }


def _starts(record: str, outputs: set[str]) -> list[str]:
    """Relative paths count from where `convert` ran, which may be here or beside the record.

    If both places have outputs, both are checked, so that sound files cannot vouch for a bad copy.
    """
    folders = {os.path.realpath(folder): folder for folder in (os.path.dirname(record), "")}
    return [
        folder
        for folder in folders.values()
        if any(os.path.exists(os.path.join(folder, path)) for path in outputs)
    ] or [""]


class _Members(Search):
    """Finds every file in some archives. Damage shows as a member that is missing or changed."""

    def fail(self, *_: object) -> None:
        pass

    found_nothing = pass_over = fail  # type: ignore[assignment]


def _hashed(names: Collection[str], given: Namespace) -> Generator[tuple[str, object], None, None]:
    """Each file with its hash, with None if it is missing, or with why it cannot be read."""
    members = {name: split[0] for name in names if (split := split_at_archive(name))}
    yield from _in_parallel([name for name in names if name not in members])
    flags = {"sources": sorted({*members.values()}), "enter_archives": True, "errors": "salvage"}
    search = _Members(Namespace(**vars(given) | flags), None, also_takes=lambda *_: True)
    with closing(search.rounds()) as rounds:
        for images in rounds:
            parts = (part for image in images for part in image.parts)
            yield from _in_parallel([part for part in parts if members.pop(str(part), None)])
    yield from dict.fromkeys(members).items()


def _in_parallel(places: list[Any]) -> Iterator[tuple[str, object]]:
    with closing(in_parallel(_hash, places, places)) as results:
        yield from ((str(places[index]), found) for index, found in results)


def _hash(place: Place) -> object:
    try:
        if size_on_disk(place) is None:
            return None
        return digests.of_input(place, ReadSettings(max_bytes=None)) or "a damaged member"
    except (OSError, SgiError) as error:
        return SgiError(cause_of(str(place), error))
