"""Both directions against six other programs."""

import numpy as np
import pytest
import unix_compress
from children import tool
from handmade import Trickle, noise, picture, same, sgi

import sgi_fast


def samples(data, like):
    """The big-endian samples that end a tool's output."""
    return (
        np.frombuffer(data[-like.nbytes :], f">u{like.itemsize}")
        .astype(like.dtype)
        .reshape(like.shape)
    )


def channels_of(image):
    return np.atleast_3d(image).shape[2]


class Pillow:
    kinds = ("8x1", "8x3", "8x4")

    def read(self, path, like):
        with pytest.importorskip("PIL.Image").open(path) as image:
            return np.asarray(image)

    def write(self, path, image):
        pytest.importorskip("PIL.Image").fromarray(image).save(path, "SGI")


class OpenImageIO:
    kinds = ("8x1", "8x2", "8x3", "8x4", "16x1", "16x2", "16x3", "16x4")

    def read(self, path, like):
        file = pytest.importorskip("OpenImageIO").ImageInput.open(str(path))
        image = file.read_image(file.spec().format)
        file.close()
        return image.reshape(like.shape)

    def write(self, path, image):
        oiio = pytest.importorskip("OpenImageIO")
        spec = oiio.ImageSpec(image.shape[1], image.shape[0], channels_of(image), image.dtype.name)
        spec.attribute("compression", "rle")
        file = oiio.ImageOutput.create("sgi")
        assert file.open(str(path), spec)
        assert file.write_image(np.atleast_3d(image))
        assert file.close()


class FFmpeg:
    kinds = ("8x1", "8x3", "8x4", "16x1", "16x3", "16x4")

    def pixel_format(self, image):
        names = ["gray", "rgb24", "rgba", "gray16le", "rgb48le", "rgba64le"]
        return names[self.kinds.index(f"{8 * image.itemsize}x{channels_of(image)}")]

    def read(self, path, like):
        av = pytest.importorskip("av")
        [frame] = av.CodecContext.create("sgi", "r").decode(av.Packet(path.read_bytes()))
        return frame.to_ndarray(format=self.pixel_format(like))

    def write(self, path, image):
        av = pytest.importorskip("av")
        encoder = av.CodecContext.create("sgi", "w")
        encoder.height, encoder.width = image.shape[:2]
        encoder.pix_fmt = self.pixel_format(image)
        [packet] = encoder.encode(av.VideoFrame.from_ndarray(image, self.pixel_format(image)))
        path.write_bytes(bytes(packet))


class Netpbm:
    kinds = ("8x1", "8x3", "16x1", "16x3")

    def read(self, path, like):
        return samples(tool("sgitopnm", path), like)

    def write(self, path, image):
        head = b"P%d %d %d %d\n" % (image.ndim + 3, *image.shape[1::-1], np.iinfo(image.dtype).max)
        path.write_bytes(
            tool("pnmtosgi", data=head + image.astype(f">u{image.itemsize}").tobytes())
        )


class ImageMagick:
    kinds = ("8x1", "8x3", "8x4")
    command = ("convert",)

    def raw(self, image):
        return {1: "gray", 3: "rgb", 4: "rgba"}[channels_of(image)] + ":-"

    def read(self, path, like):
        data = tool(*self.command, path, "-depth", 8, self.raw(like))
        assert len(data) == like.nbytes  # more would be a second image
        return samples(data, like)

    def write(self, path, image):
        size = "{1}x{0}".format(*image.shape)
        kind = {1: "Grayscale", 3: "TrueColor", 4: "TrueColorMatte"}[channels_of(image)]
        options = "-size", size, "-depth", 8, self.raw(image), "-type", kind, "-compress", "RLE"
        tool(*self.command, *options, path, data=image.tobytes())


class GraphicsMagick(ImageMagick):
    command = ("gm", "convert")


PEERS = [Pillow(), OpenImageIO(), FFmpeg(), Netpbm(), ImageMagick(), GraphicsMagick()]
every_peer_and_kind = pytest.mark.parametrize(
    ("peer", "kind"),
    [(peer, kind) for peer in PEERS for kind in peer.kinds],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)


def sample(kind, height=21, width=300):
    bits, channels = map(int, kind.split("x"))
    return picture(height, width, channels, np.dtype(f"uint{bits}"))


@every_peer_and_kind
def test_they_read_ours(tmp_path, backend, peer, kind):
    image, path = sample(kind), tmp_path / "ours.sgi"
    image[3:9] = image[0]  # shared rows
    image[::2, :4] = 0
    image[::2, 0] = 0xDA  # a lone sample that must not follow a count of 1
    for compression, rows in ("rle", 21), ("best", 21), ("none", 21), ("rle", 1):
        sgi_fast.imwrite(path, image[:rows], compression=compression)
        same(peer.read(path, image[:rows]), image[:rows])


@every_peer_and_kind
def test_we_read_theirs(tmp_path, backend, peer, kind):
    image, path = sample(kind), tmp_path / "theirs.sgi"
    peer.write(path, image)
    # The Magicks may store grey as three equal channels.
    same(sgi_fast.imread(path, errors="strict", channels=[0] if image.ndim == 2 else None), image)


@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: type(peer).__name__)
def test_they_read_a_large_image_of_one_shared_row(tmp_path, peer):
    image = np.full((600, 4000), 7, np.uint8)
    sgi_fast.imwrite(tmp_path / "flat.sgi", image)
    same(peer.read(tmp_path / "flat.sgi", image), image)


def test_luma_is_pillows(backend):
    image = noise(200, 200, 3)
    expected = pytest.importorskip("PIL.Image").fromarray(image).convert("L")
    same(sgi_fast.decode(sgi_fast.encode(image), mode="L"), np.asarray(expected))


@pytest.mark.parametrize("size", [(2, 3), (1024, 640), (640, 1024), (1000, 1000), (9999, 1)])
@pytest.mark.parametrize("associated", [b"", b"GDA 1", b"12 (a)"])
def test_imgtoppm_reads_our_scmi(tmp_path, size, associated):
    image = noise(20, 3)[noise(*size) % 20]
    sgi_fast.imwrite(tmp_path / "x.p", image, associated=associated)
    written = tool("imgtoppm", tmp_path / "x.p")
    assert written.startswith(b"P6\n%d %d\n" % size[::-1])
    same(samples(written, image), image)
    same(sgi_fast.imread(tmp_path / "x.p"), image)


def test_gzip_unwraps_both_of_our_wrappers(tmp_path):
    for name in ("x.rgb.gz", "x.rgb.Z"):
        sgi_fast.imwrite(tmp_path / name, sample("8x3"))
        assert tool("gzip", "-dc", tmp_path / name) == sgi_fast.encode(sample("8x3"))


@pytest.mark.corpus
def test_our_files_are_smaller_than_ffmpegs(tmp_path, corpus):
    totals = np.zeros(3)
    for path in corpus.glob("textures/*/*"):
        header = sgi_fast.read_header(path)
        if header.compression == "rle" and header.channels != 2:
            image = sgi_fast.imread(path)
            FFmpeg().write(tmp_path / "x", image)
            ours = [len(sgi_fast.encode(image, compression=c)) for c in ("rle", "best")]
            totals += [(tmp_path / "x").stat().st_size, *ours]
    assert 0 < totals[1] <= 0.88 * totals[0]
    assert 0 < totals[2] <= 0.875 * totals[0]


@pytest.mark.parametrize("rle", [0, 1])
@pytest.mark.parametrize(("pixel_format", "kind"), [("rgb24", "8x3"), ("rgba64be", "16x4")])
def test_a_pipe_of_frames_from_ffmpeg(rle, pixel_format, kind):
    frames = np.stack([np.roll(sample(kind), n, 0) for n in range(9)])
    raw = "-f", "rawvideo", "-pix_fmt", pixel_format, "-s", "300x21", "-i", "-"
    sgi = "-f", "image2pipe", "-c:v", "sgi", "-rle", rle, "-"
    data = tool("ffmpeg", *raw, *sgi, data=frames.astype(f">u{frames.itemsize}").tobytes())
    same(np.stack(list(sgi_fast.iter_frames(Trickle(data), errors="strict"))), frames)


@pytest.mark.parametrize("compression", ["RLE", "None"])
def test_several_images_from_imagemagick(tmp_path, compression):
    images = [sample("8x3"), sample("8x3", 5, 7), sample("8x4", 40, 30)]
    names = [tmp_path / f"{number}.sgi" for number in range(3)]
    for name, image in zip(names, images, strict=True):
        sgi_fast.imwrite(name, image)
    data = tool("convert", *names, "-compress", compression, "sgi:-")
    for frame, image in zip(sgi_fast.iter_frames(data, errors="strict"), images, strict=True):
        same(frame, image)


@pytest.mark.parametrize("kind", ["noise", "picture", "zeros", "changing"])
def test_unix_compress_both_ways(tmp_path, kind):
    image = {"noise": noise(500, 500), "picture": picture(500, 500), "zeros": noise(2000, 2000) * 0}
    image = image.get(
        kind, np.vstack([noise(300, 500) >> shift << 7 - shift for shift in (0, 6, 1, 5)])
    )
    sgi_fast.imwrite(path := tmp_path / "x.rgb.Z", image, compression="none")
    plain = sgi(image, False)
    for program in ("gzip", "compress"):
        assert tool(program, "-dc", data=path.read_bytes()) == plain
    assert path.stat().st_size < 1.03 * len(tool("compress", "-cf", data=plain))
    for bits in (10, 13, 16):
        wrapped = tool("compress", "-cf", f"-b{bits}", data=plain)
        same(sgi_fast.decode(wrapped), image)
        assert unix_compress.decompress(wrapped) == plain


@pytest.mark.parametrize("options", [{"most_bits": 9}, {"has_clear": False}, {"clear_every": 300}])
def test_the_tests_own_compress_is_read_by_gzip(options):
    data = picture(99, 99).tobytes()
    assert tool("gzip", "-dc", data=unix_compress.compress(data, **options)) == data
