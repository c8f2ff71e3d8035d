"""Coverage-guided fuzzing of the parsers and the kernels. `.ci/fuzz` builds for it and runs it.

The first argument is a folder for the inputs, which is seeded here. The rest go to libFuzzer.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sgi_fast"], exclude=["sgi_fast.kernels.reference"]):
    from fuzzing import check, seeds

    import sgi_fast.formats.sgi.oddities  # noqa: F401 - otherwise loaded later, without coverage

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (folder / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
