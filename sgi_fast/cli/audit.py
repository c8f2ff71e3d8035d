"""`check --record`: compares the files that a record of `convert --json` lists with its hashes."""

import base64
import json
import os
import re
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import SgiError
from ..findings import counted
from ..options import ReadSettings
from ..search.paths import split_at_archive
from ..streams.opening import PathOrMember
from .convert import digests
from .inputs import Search
from .ordered import in_order
from .terminal import cause_of, json_path, progress, say, show, show_json

# Appending to a record on Windows can leave a byte-order mark or a Ctrl-Z between two lines.
_GAP = re.compile("[\\s\ufeff\x1a]*")
_MISSING = FileNotFoundError()


def run(given: Namespace) -> bool:
    hashes, outputs, failed = _read(given.record)
    if not outputs:
        raise SgiError(f"{given.record} lists no output file, so it proves nothing.")
    names = {
        os.path.join(at, path): path for at in _starts(given.record, outputs) for path in hashes
    }
    # Sources may have been deleted since. But an archive that is still there must be complete.
    sources = [name for name in names if names[name] not in outputs]
    gone = {name for name in sources if not os.path.isfile(name) and not split_at_archive(name)}
    kept = [name for name in names if name not in gone]

    counts: Counter[str] = Counter()
    with progress(len(kept)) as advance, closing(_hashed(kept, given)) as results:
        for name, found in results:
            role = "output" if names[name] in outputs else "source"
            status = "ok" if found == hashes[names[name]] else "changed"
            error = {}
            if found is _MISSING:
                status = "missing"
            elif isinstance(found, Exception):
                status, error = "unreadable", {"error": cause_of(name, found)}
            counts.update([role, status])
            advance()
            if given.json:
                show_json({**json_path(name), "role": role, "status": status, **error})
            elif given.verbose or status != "ok":
                show(": ".join([name, f"{role} {status}", *error.values()]))
    summary = (
        f"checked {counted(counts['output'], 'output')} and {counted(counts['source'], 'source')}: "
        f"{counts['ok']} ok, {counts['changed']} changed, {counts['missing']} missing, "
        f"{counts['unreadable']} unreadable; {counted(len(gone), 'source')} gone"
    )
    summary += f"; {counted(failed, 'input')} had failed to convert" * bool(failed)
    say(summary, sys.stderr if given.json else sys.stdout, is_result=not given.json)
    return counts["ok"] == len(kept)


def _read(record: str) -> tuple[dict[str, str], set[str], int]:
    """The hash of each listed file, which of the files are outputs, and how many inputs failed.

    A later line counts over an earlier one, and an output over the source that it replaced.
    """
    data = sys.stdin.buffer.read() if record == "-" else Path(record).read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")
    hashes, outputs, statuses, at = dict[str, str](), set[str](), {}, 0
    while (at := _GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            line, end = json.JSONDecoder().raw_decode(text, at)
            if not line.get("dry_run"):
                written = dict(_listed(line["outputs"]))
                hashes |= dict(_listed([line, *line.get("files", ())])) | written
                outputs.update(written)
                statuses[line["path"]] = line["status"]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            number = text.count("\n", 0, at) + 1
            raise SgiError(
                f"{record}: line {number} is cut short, or was not written by convert --json. "
                "If the other lines were, delete this one."
            ) from None
        at = end
    return hashes, outputs, [*statuses.values()].count("failed")


def _listed(files: Iterable[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    for file in files:
        if file.get("sha256") and file["path"] != "-":
            path = base64.b64decode(file.get("path_base64", "")) or file["path"]
            yield os.fsdecode(path), file["sha256"].lower()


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


def _hashed(names: list[str], given: Namespace) -> Generator[tuple[str, object], None, None]:
    """Each file with its hash, or with the error that reading it gives."""
    members = {name: split[0] for name in names if (split := split_at_archive(name))}
    yield from in_order(_hash, (name for name in names if name not in members))
    flags = {"sources": sorted({*members.values()}), "enter_archives": True, "errors": "salvage"}
    search = _Members(Namespace(**vars(given) | flags), None, also_takes=lambda *_: True)
    with closing(search.rounds()) as rounds:
        for images in rounds:
            parts = (part for image in images for part in image.parts)
            yield from in_order(_hash, (part for part in parts if members.pop(str(part), None)))
    yield from ((name, _MISSING) for name in members)


def _hash(place: PathOrMember) -> tuple[str, object]:
    try:
        if not isinstance(place, str):
            return str(place), digests.of_input(place, ReadSettings(max_bytes=None))
        return place, digests.of_file(place) if os.path.isfile(place) else _MISSING
    except (OSError, SgiError) as error:
        return str(place), error
