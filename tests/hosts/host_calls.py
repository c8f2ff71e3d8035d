"""Calls that work in Pillow, imageio and scikit-image on their own. Prints each result as JSON."""

import hashlib
import io
import itertools
import json
import os
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import PIL
import skimage.io
from handmade import picture, sgi
from PIL import (
    Image,
    ImageDraw,
    ImageEnhance,
    ImageFile,
    ImageFilter,
    ImageOps,
    ImageStat,
    SgiImagePlugin,
)

import sgi_fast

RGB, GREY = picture(9, 40), picture(9, 40, 1)
Path("x.rgb").write_bytes(sgi(RGB))
Path("x.bw").write_bytes(sgi(GREY, False))
Image.fromarray(RGB).save("x.png")
Image.fromarray(RGB).save("png.rgb", "PNG")
Image.fromarray(RGB).quantize(9).save("x.tga", id_section=bytes(0xDA))  # it begins DA 01
with zipfile.ZipFile("x.zip", "w") as archive:
    archive.write("x.rgb")
    archive.write("png.rgb")


def through_pipe(name, buffering):
    out, into = os.pipe()
    os.write(into, Path(name).read_bytes())
    os.close(into)
    with open(out, "rb", buffering=buffering) as pipe:
        return iio.imread(pipe)


def after_writing(name):
    (stream := io.BytesIO()).write(Path(name).read_bytes())
    return iio.imread(stream)


def written(name, write):
    """register() changes the compression, so SGI files are compared by samples and name only."""
    write(name)
    data = Path(name).read_bytes()
    if not data.startswith(b"\x01\xda"):
        return data
    header = sgi_fast.read_header(data)
    return header.name, header.bpc, sgi_fast.decode(data, dtype="uint8")


def into_open_file(write):
    def into(name):
        file = open(name, "wb")  # noqa: SIM115 - left open, so only a flush puts the bytes there
        OPEN.append(file)
        write(file)

    return into


def parsed(name, step):
    parser, data = ImageFile.Parser(), Path(name).read_bytes()
    for at in range(0, len(data), step):
        parser.feed(data[at : at + step])
    return parser.close()


def png_in_stream():
    iio.imwrite(stream := io.BytesIO(), RGB, format="PNG")
    return stream.getvalue()


def appended(name):
    with v2.get_writer(name) as writer:
        writer.append_data(RGB)


OPEN = []
save = Image.fromarray(RGB).save
CALLS = {
    "write with no extension": lambda: into_open_file(lambda f: iio.imwrite(f, RGB))("o.png"),
    "read junk": lambda: iio.imread(b"junk"),
    "PNG into a stream": png_in_stream,
    "PNG as bytes": lambda: iio.imwrite("<bytes>", RGB, extension=".png"),
    "PNG under our suffix": lambda: written("p.rgb", lambda n: iio.imwrite(n, RGB, format="PNG")),
    "Parser, RLE": lambda: parsed("x.rgb", 100),
    "Parser, verbatim": lambda: parsed("x.bw", 5000),
    "isinstance": lambda: isinstance(Image.open("x.rgb"), SgiImagePlugin.SgiImageFile),
    "pickle": lambda: np.asarray(pickle.loads(pickle.dumps(Image.open("x.rgb")))),
    "deep grey": lambda: Image.open(io.BytesIO(sgi(picture(9, 40, 1, np.uint16)))),
    "save flushes": lambda: written("f.rgb", into_open_file(lambda file: save(file, "SGI"))),
    "a long name": lambda: written("é" + "w" * 90 + ".rgb", save),
    "batch of grey": lambda: written(
        "g.bw", lambda n: iio.imwrite(n, iio.imread("x.bw", index=...))
    ),
    "batch of RGB": lambda: written("b.rgb", lambda name: iio.imwrite(name, RGB[None])),
    "is_batch": lambda: written("b.rgb", lambda name: iio.imwrite(name, RGB[None], is_batch=True)),
    "list": lambda: written("b.bw", lambda name: iio.imwrite(name, [GREY])),
    "mimwrite": lambda: written("m.rgb", lambda name: v2.mimwrite(name, [RGB])),
    "get_writer": lambda: written("w.rgb", appended),
    "v2 imwrite": lambda: written("v.rgb", lambda name: v2.imwrite(name, RGB)),
    "v2 format": lambda: written("v.dat", lambda name: v2.imwrite(name, RGB, format="SGI")),
}
for given in ({}, {"compression": None}, {"compression": "tga_rle"}, {"bpc": 2}, {"quality": 9}):
    CALLS[f"save {given}"] = lambda g=given: written("s.rgb", lambda n: save(n, **g))
    CALLS[f"imwrite {given}"] = lambda g=given: written("s.sgi", lambda n: iio.imwrite(n, RGB, **g))
for given in (
    *({"mode": mode} for mode in ("L", "LA", "RGBA", "F", "I", "1", "P", "CMYK")),
    *({name: True} for name in ("rotate", "exifrotate", "apply_gamma", "writeable_output")),
    *({"index": index} for index in (0, ...)),
    {"pilmode": "L"},
):
    for name in ("x.rgb", "x.bw"):
        CALLS[f"imread {name} {given}"] = lambda n=name, g=given: iio.imread(n, **g)
for name in ("x.rgb", "x.bw", "x.png", "png.rgb", "x.tga"):
    for label, call in {
        "open": Image.open,
        "imread": iio.imread,
        "bytes": lambda n: iio.imread(Path(n).read_bytes()),
        "pipe": lambda n: through_pipe(n, -1),
        "raw pipe": lambda n: through_pipe(n, 0),
        "stream at its end": after_writing,
        "imiter": lambda n: list(iio.imiter(n)),
        "improps": lambda n: (iio.improps(n), iio.improps(n, index=...)),
        "immeta": lambda n: iio.immeta(n)["mode"],
        "v2": lambda n: (v2.imread(n), v2.mimread(n), list(v2.get_reader(n))),
        "v2 pilmode": lambda n: v2.get_reader(n, pilmode="L").get_data(0),
    }.items():
        CALLS[f"{label} {name}"] = lambda c=call, n=name: c(n)
for name in ("x.rgb", "png.rgb"):
    CALLS[f"zip {name}"] = lambda n=name: iio.imread(f"x.zip/{n}")


def in_place(method, *arguments):
    return lambda image: (getattr(image, method)(*arguments), image)


def saved_as(format):
    def save(image):
        image.save(file := io.BytesIO(), format)
        return Image.open(file)

    return save


def pasted(image):
    (ground := Image.new("RGB", (50, 50))).paste(image, (3, 3))
    return ground


def drawn_on(image, color="black"):
    ImageDraw.Draw(image).line((0, 0, 9, 9), color)
    return image


ON_AN_IMAGE = {
    **{
        f"convert {m}": lambda i, m=m: i.convert(m)
        for m in ("RGB", "RGBA", "L", "LA", "1", "P", "HSV")
    },
    **{f"save {f}": saved_as(f) for f in ("JPEG", "PNG", "TIFF", "BMP", "GIF", "WEBP", "TGA")},
    "array": np.asarray,
    "thumbnail": in_place("thumbnail", (8, 8)),
    "putalpha": in_place("putalpha", 9),
    "crop": lambda i: i.crop((1, 1, 9, 5)).convert("RGB"),
    "copy": lambda i: saved_as("JPEG")(i.copy().convert("L")),
    "pickled": lambda i: pickle.loads(pickle.dumps(i.copy())).convert("RGB"),
    "transpose": lambda i: i.transpose(Image.Transpose.ROTATE_90).convert("RGB"),
    "rotate": lambda i: i.rotate(30).convert("RGB"),
    "resize": lambda i: i.resize((7, 5), Image.Resampling.NEAREST).convert("RGB"),
    "split": lambda i: [band.convert("L") for band in i.split()],
    "filter": lambda i: i.filter(ImageFilter.GaussianBlur(2)),
    "threshold": lambda i: i.point(lambda value: 255 if value > 99 else 0),
    "histogram": lambda i: (i.histogram(), i.entropy(), ImageStat.Stat(i).mean),
    "getcolors": lambda i: sorted(i.getcolors(999)),
    "quantize": lambda i: i.quantize(9),
    "paste": pasted,
    "draw": drawn_on,
    "draw white": lambda i: drawn_on(i, "white"),
    "invert": lambda i: i.point(lambda value: 255 - value).convert("RGB"),
    "exif_transpose": lambda i: ImageOps.exif_transpose(i).convert("RGB"),
    "grayscale": ImageOps.grayscale,
    "mirror": lambda i: ImageOps.mirror(i).convert("RGB"),
    "autocontrast": ImageOps.autocontrast,
    "brightness": lambda i: ImageEnhance.Brightness(i).enhance(0.5),
    "expand": lambda i: ImageOps.expand(i, 2).convert("RGB"),
}
ON_A_NAME = {
    "iio.imread": iio.imread,
    "iio RGB": lambda n: iio.imread(n, mode="RGB"),
    "iio.imiter": lambda n: list(iio.imiter(n)),
    "iio shape": lambda n: iio.improps(n).shape,
    "v2.imread": v2.imread,
    "skimage imread": skimage.io.imread,
    "skimage collection": lambda n: list(skimage.io.ImageCollection([n, n])),
    "skimage concatenate": lambda n: skimage.io.ImageCollection(f"{n}*").concatenate(),
    "skimage imread_collection": lambda n: list(skimage.io.imread_collection(n)),
    "skimage MultiImage": lambda n: list(skimage.io.MultiImage(n)),
    "skimage imsave": lambda n: written(
        "k.rgb", lambda to: skimage.io.imsave(to, skimage.io.imread(n))
    )[2],
}
is_pillows_own = "sgi_fast.integrations.pillow" not in sys.modules
if is_pillows_own and tuple(map(int, PIL.__version__.split(".")[:2])) < (12, 2):
    del CALLS["Parser, RLE"]  # Pillow's own plugin crashes the process on it
for channels, bits, rle in itertools.product((1, 3, 4), (8, 16), (True, False)):
    name = f"{channels}x{bits}-{rle}.sgi"
    Path(name).write_bytes(sgi(picture(20, 40, channels, np.dtype(f"uint{bits}").type), rle))
    for label, call in ON_AN_IMAGE.items():
        CALLS[f"{label}: {name}"] = lambda c=call, n=name: c(Image.open(n))
    for label, call in ON_A_NAME.items():
        CALLS[f"{label}: {name}"] = lambda c=call, n=name: c(n)


def described(value):
    """register() keeps all 16 bits, so 16-bit results are compared by their high bytes."""
    if isinstance(value, Image.Image):
        mime = value.get_format_mimetype() if value.format else None
        return [value.format, value.mode.replace("I;16", "L"), mime, described(np.asarray(value))]
    if isinstance(value, np.ndarray):
        value = (value >> 8).astype(np.uint8) if value.dtype == np.uint16 else value
        return [value.shape, value.dtype.name, hashlib.sha256(value.tobytes()).hexdigest()]
    return list(map(described, value)) if isinstance(value, list | tuple) else repr(value)


def outcome(call):
    try:
        return described(call())
    except Exception:
        return "error"


warnings.simplefilter("ignore")
print(json.dumps({name: outcome(call) for name, call in CALLS.items()}))
