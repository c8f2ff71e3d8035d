"""Writes sample SGI and Img files to try the command line on."""

import argparse
from pathlib import Path

import numpy as np

import sgi_fast

from . import pictures


def write_samples(folder: Path) -> int:
    images = {f"textures/sprite{n}.rgba": pictures.texture(128, seed=n) for n in range(1, 13)}
    for n in range(1, 13):
        images[f"frames/frame{n}.rgb"] = pictures.photograph(270, 480, seed=n)
    images["scans/deep.sgi"] = pictures.photograph(270, 480, dtype=np.uint16)
    images["scans/grey.bw"] = pictures.enlargement(270, 480, channels=1)
    images["archive/poster.rgba.gz"] = pictures.artwork(270, 480)
    images["archive/mapped.p.Z"] = pictures.artwork(270, 480, seed=5)[:, :, :3]
    for name, image in images.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        sgi_fast.imwrite(folder / name, image)
    return len(images)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print(f"wrote {write_samples(folder)} sample images to {folder}")
