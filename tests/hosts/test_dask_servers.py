"""Dask against a web server, an S3 bucket and an FTP server, which these tests start themselves."""

import gc
import http.server
import os
import tempfile
import threading
import zipfile
from contextlib import suppress
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import pytest
from handmade import noise, same, sgi, tar_of

fsspec = pytest.importorskip("fsspec")
imread = pytest.importorskip("sgi_fast.integrations.dask").imread

IMAGES = noise(4, 700, 700)  # Each is larger than what is read ahead.


class Handler(http.server.BaseHTTPRequestHandler):
    """Serves a folder's files as a web server does, and as the S3 bucket `film`."""

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        site, url = self.server.site, urlsplit(self.path)
        name = unquote(url.path).removeprefix("/film").strip("/")
        if not name:
            return self.answer(200, self.listing(url), {"Content-Type": "text/html"})
        if not (site.folder / name).is_file():
            return self.answer(404, b"", {})
        data = (site.folder / name).read_bytes()
        if site.has_ranges and (asked := self.headers["Range"]):
            first, last = map(int, asked.removeprefix("bytes=").split("-"))
            site.sent.append(len(data[first : last + 1]))
            return self.answer(206, data[first : last + 1], {})
        site.sent.append(len(data) * (self.command == "GET"))
        return self.answer(200, data, site.headers)

    do_HEAD = do_GET

    def listing(self, url):
        folder = self.server.site.folder
        sizes = {
            path.relative_to(folder).as_posix(): path.stat().st_size for path in folder.rglob("*.*")
        }
        if not url.path.startswith("/film"):
            return "".join(f'<a href="{name}">' for name in sizes).encode()
        [prefix] = parse_qs(url.query).get("prefix", [""])
        entry = "<Contents><Key>{}</Key><Size>{}</Size></Contents>"
        entries = [entry.format(*item) for item in sizes.items() if item[0].startswith(prefix)]
        return f"<List><KeyCount>{len(entries)}</KeyCount>{''.join(entries)}</List>".encode()

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        with suppress(ConnectionError):  # The client may have seen enough.
            self.wfile.write(body if self.command == "GET" else b"")


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        client = {"endpoint_url": url, "region_name": "us-east-1"}
        s3 = {"key": "dummy", "secret": "dummy", "client_kwargs": client}
        server.site = SimpleNamespace(
            folder=tmp_path / "site", url=url, s3=s3, has_ranges=True, headers={}, sent=[]
        )
        server.site.folder.mkdir()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server.site
        server.shutdown()


def publish(folder, images):
    files = [sgi(image, False) for image in images]
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for number, data in enumerate(files):
            (folder / f"{number}.rgb").write_bytes(data)
            archive.writestr(f"{number}.rgb", data)
    (folder / "all.tar").write_bytes(tar_of(files))


def stack_at(site, url, **options):
    if "s3://" in url:
        pytest.importorskip("s3fs")
        options["storage_options"] = {"s3": site.s3}
    return imread(url.format(site.url), files_per_chunk=1, **options)


ON_THE_WEB = ["{}/*.rgb", "zip://*::{}/all.zip", "tar://*::{}/all.tar"]
ON_S3 = ["s3://film/*.rgb", "zip://*::s3://film/all.zip"]
CACHED = ["simplecache::{}/*.rgb", "filecache::{}/*.rgb", "zip://*::simplecache::{}/all.zip"]


@pytest.mark.parametrize("headers", [{}, {"Accept-Ranges": "none"}], ids=["silent", "saying so"])
@pytest.mark.parametrize("url", ON_THE_WEB + CACHED)
@pytest.mark.slow
def test_a_web_server_needs_no_range_requests(site, url, headers):
    site.has_ranges, site.headers = False, headers
    publish(site.folder, IMAGES)
    stack = stack_at(site, url)
    same(stack[3, 5:9].compute(), IMAGES[3, 5:9])
    same(stack.compute(scheduler="threads", num_workers=8), IMAGES)
    same(stack_at(site, url, rows=slice(4)).compute(), IMAGES[:, :4])


def test_a_query_is_no_glob(site):
    publish(site.folder, IMAGES[:2])
    same(imread([f"{site.url}/1.rgb?key=[1]"]).compute(), IMAGES[1:2])


@pytest.mark.parametrize(
    ("url", "has_ranges"),
    [*((url, True) for url in ON_THE_WEB + ON_S3 + CACHED), *((url, False) for url in ON_THE_WEB)],
)
@pytest.mark.slow
def test_replaced_and_added_files_are_seen(site, url, has_ranges):
    site.has_ranges = has_ranges
    publish(site.folder, IMAGES[:2])
    old_stack = stack_at(site, url)
    same(old_stack.compute(), IMAGES[:2])
    publish(site.folder, IMAGES[1:])
    same(stack_at(site, url).compute(), IMAGES[1:])
    same(old_stack.compute(), IMAGES[1:3])


def test_listings_of_s3_are_neither_trusted_nor_kept(site):
    s3fs = pytest.importorskip("s3fs")
    publish(site.folder, IMAGES[:2])
    users_own = s3fs.S3FileSystem(**site.s3)
    listed = users_own.ls("film")
    publish(site.folder, IMAGES[1:, :9])
    same(imread("s3://film/*.rgb", storage_options=site.s3).compute(), IMAGES[1:, :9])
    assert users_own.ls("film") == listed
    others = [each for each in s3fs.S3FileSystem._cache.values() if each is not users_own]
    assert others
    assert not any(len(each.dircache) for each in others)
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_download_is_deleted_after_the_computation(site, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    site.has_ranges = False
    publish(site.folder, IMAGES)
    stack = stack_at(site, "zip://*::{}/all.zip")
    same(stack.compute(), IMAGES)
    gc.collect()
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("url", ["{}/0.rgb", "s3://film/0.rgb", "tar://0.rgb::{}/all.tar"])
def test_a_header_and_a_crop_fetch_a_small_part_of_the_file(site, url):
    image = noise(2000, 2000, 3)
    publish(site.folder, [image])
    stack = stack_at(site, url)
    assert 0 < sum(site.sent) < image.nbytes / 10
    site.sent.clear()
    same(stack[0, 1000:1004].compute(), image[1000:1004])
    assert 0 < sum(site.sent) < image.nbytes / (5 if "tar" in url else 100)


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_whole_file_takes_few_requests(site, has_ranges):
    site.has_ranges = has_ranges
    publish(site.folder, [image := noise(2000, 2000, 3)])
    stack = stack_at(site, "{}/0.rgb")
    site.sent.clear()
    same(stack[0].compute(), image)
    assert len(site.sent) < 8


@pytest.mark.parametrize(
    "url",
    ["{}/", "{}/%d.rgb", "{}/all.zip", "s3://film/shot", "s3://film/#.rgb", "zip://::{}/all.zip"],
)
def test_a_remote_folder_pattern_or_archive_is_refused_in_favour_of_a_glob(site, url):
    (site.folder / "shot").mkdir()
    for folder in site.folder, site.folder / "shot":
        publish(folder, IMAGES[:2, :9])
    # Older versions of fsspec raise KeyError for what a zip lacks.
    with pytest.raises((OSError, ValueError, KeyError), match="pass a glob"):
        stack_at(site, url)


def test_threads_take_turns_on_an_ftp_connection(tmp_path):
    servers = pytest.importorskip("pyftpdlib.servers")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop

    class Anonymous(FTPHandler):
        authorizer = DummyAuthorizer()
        authorizer.add_anonymous(str(tmp_path))

    def serve():
        while not finished.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    server, finished = servers.FTPServer(("127.0.0.1", 0), Anonymous, IOLoop()), threading.Event()
    url, images = f"ftp://127.0.0.1:{server.address[1]}/*.rgb", noise(24, 20, 30)
    (thread := threading.Thread(target=serve)).start()
    try:
        for published in images[:20], np.flip(images):
            publish(tmp_path, published)
            stack = imread(url, files_per_chunk=1)
            same(stack.compute(scheduler="threads", num_workers=8), published)
    finally:
        finished.set()
        thread.join()
