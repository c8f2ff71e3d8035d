from pathlib import Path

import numpy as np
import OpenImageIO as oiio

VERSION = oiio.VERSION_STRING
oiio.attribute("threads", 1)


def read(path: str) -> np.ndarray:
    file = oiio.ImageInput.open(path)
    if file is None:
        raise OSError(oiio.geterror())
    image = file.read_image(file.spec().format)
    file.close()
    return image[:, :, 0] if image.shape[2] == 1 else image


def encode(image: np.ndarray, rle: bool, path: Path) -> None:
    """Its Python binding writes only to files."""
    pixels = np.atleast_3d(image)
    height, width, channels = pixels.shape
    spec = oiio.ImageSpec(width, height, channels, image.dtype.name)
    spec.attribute("compression", "rle" if rle else "none")
    file = oiio.ImageOutput.create("sgi")
    if not (file.open(str(path), spec) and file.write_image(pixels) and file.close()):
        raise OSError(file.geterror())
