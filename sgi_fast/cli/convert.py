"""Convert images between SGI, Img, PNG, TIFF, NPY and what else Pillow knows."""

import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict

from .. import threads
from ..errors import SgiError
from ..findings import counted
from ..formats.img import names
from ..streams import wrappers
from . import flags, foreign_input, outputs
from .conversion import Conversion
from .inputs import Input, Search
from .terminal import UsageError, complain, explain, progress, require, say


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="PATH", help="a folder, or a file or - for one")
    add("--to", metavar="FORMAT", help="png (default), tiff, npy, sgi, rgb.gz, scmi, img-rgb, ...")
    add("--keep-suffix", action="store_true", help="a.rgb gives a.rgb.png, not a.png")
    add("--layout", choices=["hwc", "chw"], default="hwc", help="the axes of NPY files")
    add("--workers", type=int, metavar="N", help="files at once (default: every core)")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--overwrite", action="store_true", help="replace files that exist")
    existing("--skip-existing", action="store_true", help="leave them, to resume a run")
    flags.add_options(parser)


def run(given: Namespace) -> bool:
    started = time.perf_counter()
    if given.workers is not None and given.workers < 1:
        raise UsageError("--workers must be at least 1")
    format, into_folder = _destination(given)
    conversion = Conversion(format, *flags.options_of(given), given.layout)
    outputs.require_libraries(format)

    search = Search(given.sources, skipped_folder=given.output)
    if format.is_ours:  # the other way round, a folder's PNG files are not ours to convert
        search.also = foreign_input.is_image
    jobs = [
        (source, _mirrored(source, format, given) if into_folder else given.output)
        for source in search
    ]
    jobs = _without_clashes(jobs, search)
    outcomes = [("failed", 0)] * len(jobs)
    with progress(len(jobs)) as advance:

        def work(number: int) -> None:
            source, target = jobs[number]
            try:
                outcomes[number] = _convert(conversion, source, target, given)
            except BrokenPipeError:
                raise
            except Exception as error:
                complain(explain(source.name, error))
            advance()

        threads.run(work, range(len(jobs)), given.workers or threads.usable_cores())

    counts = Counter(outcome for outcome, _ in outcomes)
    failed, seconds = counts["failed"] + search.failed, time.perf_counter() - started
    megabytes = sum(size for _, size in outcomes) / 1e6
    say(
        f"converted {counted(counts['converted'], 'file')}, {counts['skipped']} skipped, "
        f"{failed} failed, {search.passed_over} passed over, in {seconds:.2f} s: "
        f"{counts['converted'] / seconds:.0f} files/s, {megabytes / seconds:.1f} MB/s of pixels",
        sys.stderr if given.output in ("-", "/dev/stdout") else sys.stdout,
    )
    return not failed


def _destination(given: Namespace) -> tuple[outputs.Format, bool]:
    """The format to write, and whether --output is a folder."""
    output, asked = given.output, outputs.by_name(given.to) if given.to else None
    is_one = len(given.sources) == 1 and not os.path.isdir(given.sources[0])
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return asked or outputs.by_name("png"), True
    implied = outputs.by_suffix(output)
    if implied and asked and is_one and implied.name != asked.name:
        raise UsageError(f"--to {given.to} and --output {output} name different formats")
    is_file = output == "-" or os.path.exists(output) or bool(implied and (is_one or not asked))
    if is_file and not is_one:
        raise UsageError(f"several images need a folder, and --output {output} names one file")
    if is_one and not asked and not is_file and os.path.splitext(output)[1]:
        require("PIL")  # which may know the suffix
        raise UsageError(f"--output {output}: unknown suffix; give --to, or end a folder with /")
    return (implied if is_file else None) or asked or outputs.by_name("png"), not is_file


def _mirrored(source: Input, format: outputs.Format, given: Namespace) -> str:
    name = source.relative
    if not given.keep_suffix:
        name = wrappers.split_suffix(name)[0]
        stem, suffix = os.path.splitext(name)
        name = name if suffix[1:].isdigit() else stem  # frame.0001 has a number, not a suffix
    return os.path.join(given.output, name + format.suffix)


def _identity(path: str) -> str:
    path = os.path.realpath(path)
    return path.casefold() if sys.platform in ("win32", "darwin") else path


def _without_clashes(jobs: list[tuple[Input, str]], search: Search) -> list[tuple[Input, str]]:
    """Refuses the images that would land on one name, or on another input."""
    claims: dict[str, list[Input]] = defaultdict(list)
    for source, target in jobs:
        claims[_identity(target)].append(source)
    inputs = {_identity(source.name): source for source, _ in jobs if not source.pipe}
    kept = []
    for source, target in jobs:
        rivals = [*claims[_identity(target)], inputs.get(_identity(target), source)]
        if rival := next((other for other in rivals if other is not source), None):
            clash = f"would land on {target}, as does {rival.name}"
            search.fail(source.name, SgiError(f"{clash}. --keep-suffix keeps more of each name."))
        else:
            kept.append((source, target))
    return kept


def _convert(
    conversion: Conversion, source: Input, target: str, given: Namespace
) -> tuple[str, int]:
    """What became of the image, and the bytes in its pixels."""
    member = names.parse(target) if conversion.format.name == "img-rgb" else None
    files = [member.find(letter) or "" for letter in names.LETTERS] if member else [target]
    present = [file for file in files if os.path.isfile(file) and file not in ("-", "/dev/stdout")]
    if given.skip_existing and len(present) == len(files):
        return "skipped", 0
    if present and not given.overwrite:
        raise SgiError(f"{present[0]} exists. --overwrite replaces it; --skip-existing resumes.")
    image, carried = conversion.read(source)
    outputs.check_fits(image, conversion.format)
    os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
    conversion.write(image, carried, target)
    return "converted", image.nbytes
