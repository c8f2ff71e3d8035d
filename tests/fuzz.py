"""Coverage-guided fuzzing. `.ci/fuzz` builds for it and runs it.

The arguments are the target, "kernels", "lzw", "archives" or "library"; a folder for the
inputs, which is seeded here; and any for libFuzzer.
"""

import sys
from pathlib import Path

import atheris

target = sys.argv.pop(1)
if target == "kernels":
    from kernel_fuzzing import check, seeds
elif target == "lzw":
    from lzw_fuzzing import check, seeds
elif target == "archives":
    with atheris.instrument_imports(include=["sgi_fast.search"]):
        from archive_fuzzing import check, seeds
else:
    with atheris.instrument_imports(include=["sgi_fast"], exclude=["sgi_fast.kernels.reference"]):
        from fuzzing import check, seeds

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(seeds()):
    (folder / f"seed-{number}").write_bytes(seed)
atheris.Setup(sys.argv, check)
atheris.Fuzz()
