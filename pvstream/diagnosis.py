"""What a loss of output means, from how the DC current and voltage moved.

`share` is the array's output, `ir` its current and `vr` its voltage, each over the expected. The alarms and the daily
job both name a loss here.
"""

import math

from pvstream.compiled import compiled
from pvstream.records.faults import DERATING, OPEN_STRING, SHADING, SHORT_CIRCUIT, UNDERPERFORMANCE

_MOVED = 0.08  # a shift in IR or VR that weather does not explain; tuned
_MINOR = 3.0  # a shift this many times smaller than another is no part of the fault; tuned
_MORE_CURRENT = 1.03  # IR, beyond its spread, that shows an array below its best voltage; tuned
# An inverter that holds back moves towards open circuit, about 20% higher, by the root of the share that it gives up.
_LEAST_RISE, _RISE = 0.04, 0.1  # of VR: the least, and half of that curve; ours


@compiled
def is_held_back(share: float, vr: float) -> bool:
    """Too little power at a raised voltage. No fault of the modules or strings raises the voltage so far."""
    return share < 1 and vr - 1 > max(_LEAST_RISE, _RISE * math.sqrt(1 - share))


@compiled
def diagnose(share: float, ir: float, vr: float) -> int:
    """The number of a kind in the catalogue.

    An open string takes current, a short takes voltage, shade moves both, and a loss in the inverter moves neither.
    """
    current, voltage = 1 - ir, 1 - vr
    if math.isnan(current + voltage) or max(current, voltage) < (1 - share) / _MINOR:
        return UNDERPERFORMANCE
    if is_held_back(share, vr):
        return DERATING
    if min(abs(current), voltage) > max(_MOVED, max(current, voltage) / _MINOR):
        return SHADING
    return OPEN_STRING if current > voltage else SHORT_CIRCUIT


@compiled
def is_off_peak(ir: float, spread: float) -> bool:
    """The inverter has not found the maximum power point: the array gives more current, as it does under no fault."""
    return ir > _MORE_CURRENT + spread
