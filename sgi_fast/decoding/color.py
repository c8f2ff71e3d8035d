"""What the kernel cannot do in passing: palettes, levels and luma. Array in, array out."""

import numpy as np

from ..arrays import UINT8, Array, DType, as_dtype, full_scale
from .plan import Plan


def to_grey(colors: Array) -> Array:
    """RGB or RGBA on the last axis to BT.601 luma, with the alpha if there is one."""
    # 0.299, 0.587 and 0.114 in 16 fractional bits. They sum to one, so 32 bits hold the result.
    luma = np.multiply(colors[..., 0], 19595, dtype=np.uint32)
    luma += np.multiply(colors[..., 1], 38470, dtype=np.uint32)
    luma += np.multiply(colors[..., 2], 7471, dtype=np.uint32)
    luma += 1 << 15
    grey = colors[..., 2:].copy()
    grey[..., 0] = luma >> 16
    return grey


def stretch_table(low: int, high: int, dtype: DType) -> Array:
    """Maps low..high to the full range, rounding halves up and clipping what lies outside."""
    full, span = full_scale(dtype), high - low
    above_low = np.clip(np.arange(full + 1, dtype=np.int64) - low, 0, span)
    table: Array = (2 * full * above_low + span) // (2 * span)
    return table.astype(dtype)


def color_table(palette: Array, indices: DType, plan: Plan) -> Array:
    """The result's pixel for each index, with every other option applied once, here.

    Indices past the palette are black, as is one last entry, for missing samples.
    """
    colors = np.zeros((full_scale(indices) + 2, 4), UINT8)
    known = min(len(palette), len(colors) - 1)
    colors[:known, :3] = palette[:known]
    colors[:, -1] = 255  # which is what the pick OPAQUE finds
    picked = colors[:, list(plan.picks)]
    return np.ascontiguousarray(as_dtype(to_grey(picked) if plan.to_grey else picked, plan.dtype))
