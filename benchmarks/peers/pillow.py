import io
from pathlib import Path

import numpy as np
import PIL
from PIL import Image

VERSION = PIL.__version__


def read(path: str | io.BytesIO) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image)


def decode(data: bytes) -> np.ndarray:
    return read(io.BytesIO(data))


def encode(image: np.ndarray, rle: bool, path: Path) -> bytes:
    if rle:
        raise ValueError("Pillow writes no RLE")
    file = io.BytesIO()
    Image.fromarray(image).save(file, "SGI")
    return file.getvalue()
