"""Seeded pictures that stand for the kinds of image that people store."""

import numpy as np


def _clouds(rng: np.random.Generator, height: int, width: int, cell: int) -> np.ndarray:
    """Random values from 0 to 1 on a coarse grid, enlarged bilinearly."""
    grid = rng.random((height // cell + 2, width // cell + 2), np.float32)
    y, down = np.divmod(np.arange(height), cell)
    x, across = np.divmod(np.arange(width), cell)
    down, across = (down / cell).astype(np.float32)[:, None], (across / cell).astype(np.float32)
    rows = grid[y] * (1 - down) + grid[y + 1] * down
    return rows[:, x] * (1 - across) + rows[:, x + 1] * across


def _scene(height: int, width: int, channels: int, cell: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    light = _clouds(rng, height, width, cell)
    tints = [_clouds(rng, height, width, 3 * cell) for _ in range(channels)]
    return np.stack([0.6 * light + 0.4 * tint for tint in tints], axis=-1)


def _quantised(scene: np.ndarray, dtype: type) -> np.ndarray:
    image = (scene.clip(0, 1) * np.iinfo(dtype).max).astype(dtype, order="C")
    return image[:, :, 0] if image.shape[2] == 1 else image


def photograph(
    height: int, width: int, channels: int = 3, dtype: type = np.uint8, seed: int = 1
) -> np.ndarray:
    """Film grain leaves almost nothing but long literals."""
    scene = _scene(height, width, channels, 48, seed)
    scene += 0.02 * np.random.default_rng(seed).standard_normal(scene.shape, np.float32)
    return _quantised(scene, dtype)


def enlargement(height: int, width: int, channels: int = 3, seed: int = 2) -> np.ndarray:
    """Gentle slopes give packets of a few samples: the hard case for RLE."""
    return _quantised(_scene(height, width, channels, 96, seed), np.uint8)


def artwork(height: int, width: int, seed: int = 3) -> np.ndarray:
    """Flat RGBA boxes and discs on a clear ground."""
    rng = np.random.default_rng(seed)
    image = np.zeros((height, width, 4), np.uint8)
    for shape in range(120):
        side = int(rng.integers(2, min(height, width) // 4 + 3))
        top, left = rng.integers(0, height - side), rng.integers(0, width - side)
        y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
        inside = x * x + y * y <= (1 if shape % 2 else 2)
        color = (*rng.integers(0, 256, 3), rng.choice([160, 255, 255]))
        image[top : top + side, left : left + side][inside] = color
    return image


def texture(side: int, seed: int = 4) -> np.ndarray:
    """A small RGBA sprite: a shaded, slightly noisy disc."""
    scene = _scene(side, side, 4, 16, seed)
    scene += 0.004 * np.random.default_rng(seed).standard_normal(scene.shape, np.float32)
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    scene[:, :, 3] = 8 * (1 - x * x - y * y)
    return _quantised(scene, np.uint8)


def tiled(tile: np.ndarray, down: int, across: int) -> np.ndarray:
    """Each band of tiles gets its own brightness, so that no two rows are shared."""
    return np.concatenate([np.tile(tile + band, (1, across, 1)) for band in range(down)])
