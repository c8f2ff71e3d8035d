"""What follows the parse stage, in the two halves that one image and a batch share."""

import numpy as np

from ..arrays import Array
from ..errors import LimitError, SgiWarning
from ..findings import Finding, judge
from ..formats.raster import Heading, Raster, load
from ..options import ReadSettings
from . import bands, faults
from .plan import Plan, check_out, make_plan

_CHECK_FIRST_BYTES = 16 << 20  # a smaller result is cheaper to allocate than to check for


def decode(
    heading: Heading, settings: ReadSettings, out: Array | None = None
) -> tuple[Array, SgiWarning | None]:
    plan = admit(heading, settings)
    raster = load(heading)
    image = allocate(raster, plan, out)
    return image, verdict(raster, plan, bands.expand(raster, plan, image))


def admit(heading: Heading, settings: ReadSettings) -> Plan:
    """The plan, if it keeps within the limits."""
    plan = make_plan(heading, settings)
    if plan.refusal:
        raise LimitError(f"{heading.source.name}: {plan.refusal}")
    return plan


def allocate(raster: Raster, plan: Plan, out: Array | None) -> Array:
    """The array to fill. Damage that is already known is refused first."""
    name, errors = raster.source.name, plan.settings.errors
    if raster.damage:
        judge(name, raster.damage, errors)
    if plan.size > _CHECK_FIRST_BYTES:
        rows, _, channels, _ = plan.selection
        judge(name, faults.past_the_end(raster, rows, channels), errors)
    if out is None:
        return np.empty(plan.shape, plan.dtype)
    check_out(name, plan, out)
    return out


def verdict(raster: Raster, plan: Plan, findings: list[Finding]) -> SgiWarning | None:
    """Raises for damage that the `errors` option does not accept, or returns the warning."""
    if not findings and not raster.damage:
        return None
    return judge(raster.source.name, [*raster.damage, *findings], plan.settings.errors)
