"""FFmpeg's codecs, through PyAV."""

import threading
from functools import cache
from pathlib import Path

import av
import numpy as np

VERSION = f"{av.ffmpeg_version_info} (PyAV {av.__version__})"

# FFmpeg decodes to planes. These formats hold the same samples, interleaved.
_INTERLEAVED = {
    "gray": "gray",
    "gray16be": "gray16le",
    "gbrp": "rgb24",
    "gbrap": "rgba",
    "gbrp16be": "rgb48le",
    "gbrap16be": "rgba64le",
}
_ENCODER_INPUT = {
    (1, 1): "gray",
    (3, 1): "rgb24",
    (4, 1): "rgba",
    (1, 2): "gray16le",
    (3, 2): "rgb48le",
    (4, 2): "rgba64le",
}


class _Contexts(threading.local):
    """Kept from file to file, as a bulk job would: av.open would cost more than a small decode."""

    def __init__(self) -> None:
        self.decoder = av.CodecContext.create("sgi", "r")
        self.decoder.thread_count = 1
        self.reformatter = av.video.reformatter.VideoReformatter()


_contexts = _Contexts()


def read_frame(path: str) -> av.VideoFrame:
    with open(path, "rb", buffering=0) as file:
        return _contexts.decoder.decode(av.Packet(file.read()))[0]


def read(path: str) -> np.ndarray:
    return _interleaved(read_frame(path))


def decode(data: bytes) -> np.ndarray:
    return _interleaved(_contexts.decoder.decode(av.Packet(data))[0])


def _interleaved(frame: av.VideoFrame) -> np.ndarray:
    wanted = _INTERLEAVED[frame.format.name]
    return _contexts.reformatter.reformat(frame, format=wanted, threads=1).to_ndarray()


def planes_of(frame: av.VideoFrame) -> np.ndarray:
    """FFmpeg's planes as (C, H, W), to check them. This is not timed."""
    dtype = np.dtype(">u2" if "16" in frame.format.name else "u1")
    shape = frame.height, frame.width
    planes = [np.ndarray(shape, dtype, p, 0, (p.line_size, dtype.itemsize)) for p in frame.planes]
    return np.stack(planes if len(planes) == 1 else [planes[2], *planes[:2], *planes[3:]])


@cache
def _encoder(width: int, height: int, pixel_format: str, rle: bool) -> av.CodecContext:
    encoder = av.CodecContext.create("sgi", "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, pixel_format
    encoder.thread_count = 1
    encoder.options = {"rle": str(int(rle))}
    return encoder


def encode(image: np.ndarray, rle: bool, path: Path) -> av.Packet:
    pixel_format = _ENCODER_INPUT[image.shape[2] if image.ndim == 3 else 1, image.itemsize]
    try:
        frame = av.VideoFrame.from_numpy_buffer(image, pixel_format)  # no copy
    except ValueError:
        frame = av.VideoFrame.from_ndarray(image, pixel_format)
    return _encoder(frame.width, frame.height, pixel_format, rle).encode(frame)[0]
