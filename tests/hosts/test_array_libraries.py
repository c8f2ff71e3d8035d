"""Our arrays go to JAX, xarray and zarr as the manual says."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from children import python
from handmade import picture, same, sgi

import sgi_fast

FRAMES = np.stack([picture(30, 40, 3, np.uint16, seed=n) for n in range(5)])


@pytest.fixture
def paths(tmp_path):
    for number, frame in enumerate(FRAMES):
        (tmp_path / f"{number}.rgb").write_bytes(sgi(frame))
    return sgi_fast.find(tmp_path)


@pytest.fixture
def lazy(paths):
    return pytest.importorskip("sgi_fast.integrations.dask").imread(paths, files_per_chunk=2)


@pytest.mark.slow
def test_jax_takes_an_image_without_a_copy(paths, tmp_path):
    """JAX starts threads that would endanger the tests that fork, so it has its own process."""
    if not find_spec("jax"):
        pytest.skip("jax is not installed")
    script = """
        import sys, jax.numpy as jnp, numpy as np, sgi_fast

        def taken(array):
            shared = jnp.from_dlpack(array)
            assert shared.unsafe_buffer_pointer() == array.ctypes.data, "JAX made a copy"
            return shared

        paths = sys.argv[1:]
        images = [taken(sgi_fast.imread(path)) for path in paths]
        iterated = [taken(result.image) for result in sgi_fast.iter_images(paths)]
        floats = [taken(sgi_fast.imread(path, dtype="float32", layout="chw")) for path in paths]
        batch = taken(sgi_fast.imread_batch(paths))
        for count in range(1, 6):  # Memory that is aligned only by chance would not pass each time.
            taken(sgi_fast.imread_batch(paths[:count], rows=slice(count)))
        np.savez("out", images=images, iterated=iterated, floats=floats, batch=batch)
        sgi_fast.imwrite("back.sgi", np.asarray(images[0]), compression="none")
    """
    python(script, *paths, cwd=tmp_path, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    with np.load(tmp_path / "out.npz") as results:
        for name in "images", "iterated", "batch":
            same(results[name], FRAMES)
        same(results["floats"], FRAMES.transpose(0, 3, 1, 2).astype(np.float32) / 65535)
    assert (tmp_path / "back.sgi").read_bytes() == sgi(FRAMES[0], False)


def test_xarray_wraps_a_batch_without_a_copy_and_a_dask_array_lazily(paths, lazy):
    xarray = pytest.importorskip("xarray")
    dims = "frame", "y", "x", "channel"
    batch = sgi_fast.imread_batch(paths)
    labelled = xarray.DataArray(batch, dims=dims)
    assert np.shares_memory(labelled.values, batch)
    same(labelled.isel(channel=1).values, FRAMES[..., 1])

    os.remove(paths[0])
    same(xarray.DataArray(lazy, dims=dims).isel(frame=3).values, FRAMES[3])


def test_zarr_stores_a_batch_and_a_dask_array(paths, lazy, tmp_path):
    zarr = pytest.importorskip("zarr")
    zarr.save_array(str(tmp_path / "batch.zarr"), sgi_fast.imread_batch(paths))
    lazy.to_zarr(str(tmp_path / "lazy.zarr"))
    for name in "batch.zarr", "lazy.zarr":
        same(zarr.open_array(str(tmp_path / name), mode="r")[:], FRAMES)
