"""Writes a group of frames under hidden names on a worker, and then gives them their own names.

A small file takes less time to write than the GIL takes to pass between threads after each system
call. So a kernel creates or renames a whole group's files in one call. A file that the kernel
leaves alone, and any large one, goes through `output/targets.py` as it does for `imwrite`.
"""

import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import kernels
from ..errors import Message, SgiWarning
from ..options import WriteSettings
from ..output import targets
from ..output.sinks import as_bytes
from ..system.locks import Lock
from ..writing import Change, layout_advice, planned
from .frames import GROUP_BYTES, QueuedImage
from .paths import TakenPaths


class _StagedImage(NamedTuple):
    path: str
    files: targets.Staged
    outdated: list[str]


@dataclass
class StagedGroup:
    """The images of a group up to the first that failed, and the error of that one."""

    images: list[_StagedImage] = field(default_factory=list)
    advice: dict[str, str] = field(default_factory=dict)  # each text, with its first path
    errors: list[Exception] = field(default_factory=list)


class GroupWriter:
    """Any thread may call `stage`. The other methods are for the caller's thread."""

    def __init__(self, settings: WriteSettings, checks_layout: bool) -> None:
        self.settings, self.checks_layout = settings, checks_layout
        self.kernels = kernels.load(settings.backend)
        self.partials, self.claims = targets.Partials(), TakenPaths()
        self.in_kernel: dict[int, Lock] = {}  # Each thread holds its own while it creates files.
        self.advice: set[str] = set()
        self.written: list[str] = []
        self.process = os.getpid()

    def stage(self, frames: list[QueuedImage]) -> StagedGroup:
        images: list[_StagedImage] = []
        advice: dict[str, str] = {}
        try:
            self._stage(frames, images, advice)
        except Exception as error:
            return StagedGroup(images, advice, [error])
        return StagedGroup(images, advice)

    def _stage(
        self, frames: list[QueuedImage], staged: list[_StagedImage], advice: dict[str, str]
    ) -> None:
        small: list[tuple[str, bytes]] = []
        try:
            for path, image in frames:
                change, suffix_advice = planned(path, image, self.settings)
                if suffix_advice:
                    advice.setdefault(suffix_advice, path)
                if self.checks_layout and (text := layout_advice(image, self.settings)):
                    advice.setdefault(text, path)
                if image.nbytes < GROUP_BYTES and len(change.files) == 1:
                    small.append((path, as_bytes(change.files[path], self.settings.backend)))
                    continue
                waiting, small = small, []
                self._stage_small(waiting, staged)
                staged.append(self._stage_one(path, change))
        finally:
            # Even if an image was refused, those before it must be written.
            self._stage_small(small, staged)

    def _stage_small(self, files: list[tuple[str, bytes]], staged: list[_StagedImage]) -> None:
        paths, contents = [path for path, _ in files], [data for _, data in files]
        names = list(zip(self._hidden_names(paths), paths, strict=True))
        with self.in_kernel.setdefault(threading.get_ident(), Lock()):
            self.partials.check()
            done = self.kernels.stage_files(names, contents)
        staged += (_StagedImage(path, {path: hidden}, []) for hidden, path in names[:done])
        for path, data in files[done:]:
            staged.append(self._stage_one(path, Change({path: data}, [])))

    def _hidden_names(self, paths: list[str]) -> Iterator[str]:
        """Numbers one random name for each folder, since making such a name is a system call."""
        endings: dict[str, str] = {}
        for number, path in enumerate(paths):
            folder = path.removesuffix(os.path.basename(path))
            if folder not in endings:
                endings[folder] = os.path.basename(self.partials.name_beside(path))
            yield f"{folder}.{number}{endings[folder]}"

    def _stage_one(self, path: str, change: Change) -> _StagedImage:
        files: targets.Staged = {}
        targets.stage(change.files, files, self.partials)
        return _StagedImage(path, files, change.outdated)

    def new_warnings(self, group: StagedGroup) -> Iterator[SgiWarning]:
        """Each piece of advice is given once, for the first file that needs it."""
        for text, path in group.advice.items():
            if text not in self.advice:
                self.advice.add(text)
                yield SgiWarning(Message(f"{path}: ", text))

    def commit(self, group: StagedGroup) -> None:
        """Renames the group's files in order, and then raises its error if it has one."""
        claimed: list[_StagedImage] = []
        try:
            for image in group.images:
                for file in [*image.files, *image.outdated]:
                    self.claims.claim(file, image.path)
                claimed.append(image)
        finally:
            self._rename(claimed)
        if group.errors:
            raise group.errors.pop()  # Keeping it would make a cycle that holds the images.

    def _rename(self, images: list[_StagedImage]) -> None:
        names = []
        for image in images:
            if len(image.files) != 1 or image.outdated:
                break
            names += [(hidden, final) for final, hidden in image.files.items()]
        done = self.kernels.rename_files(names)
        self.written += (image.path for image in images[:done])
        for image in images[done:]:
            targets.commit(image.files, image.outdated, self.partials)
            self.written.append(image.path)

    def abandon(self) -> None:
        """Removes the hidden files that were not renamed."""
        if os.getpid() != self.process:  # The caller's generator forked, and they are the parent's.
            return
        self.partials.abandon()
        # Ctrl-C can keep `ordered_map` from waiting for a worker, which may be in the kernel.
        for lock in list(self.in_kernel.values()):
            with lock:
                pass
        self.partials.sweep()
