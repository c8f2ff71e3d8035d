"""What a user might write. `.ci/release` type-checks it against the installed wheel."""

from pathlib import Path
from typing import assert_type

import sgi_fast

sgi_fast.integrations.pillow.register(deep_grey=False)
sgi_fast.integrations.imageio.register()
film = sgi_fast.integrations.dask.imread("frames/*.rgb", files_per_chunk=4, mode="RGB")

image = sgi_fast.imread(Path("wing.rgb"), rows=slice(4), columns=slice(4), dtype="float32")
assert_type(sgi_fast.encode(image, compression="best"), bytes)
assert_type(sgi_fast.read_header("wing.rgb").width, int)
for result in sgi_fast.iter_images(Path().glob("*.rgb"), on_error="yield"):
    assert_type(result.error, Exception | None)
assert_type(sgi_fast.imread_batch(sgi_fast.find("film.tar", exclude="*.bw")).ndim, int)
with open("film.sgi", "rb") as file:
    for frame in sgi_fast.iter_frames(file, layout="chw"):
        sgi_fast.imwrite("frame.rgb", frame, layout="chw")

# With --strict, mypy fails if it does not find these mistakes.
sgi_fast.imread("wing.rgb", mode="CMYK")  # type: ignore[arg-type]
sgi_fast.integrations.pillow.register(deep=False)  # type: ignore[call-arg]
