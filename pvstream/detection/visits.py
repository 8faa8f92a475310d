"""When a fault is worth the drive. Most end by themselves within hours, so a visit waits for one of three signs."""

from pvstream.compiled import Record, compiled

NO_VISIT, LASTED, RETURNED, COSTLY, AT_ONCE = range(5)
REASONS = {
    LASTED: "it has lasted too long to mend itself",
    RETURNED: "it keeps coming back",
    COSTLY: "waiting has cost more than going would",
    AT_ONCE: "",
}
_LONG_MINUTES = 480  # a fault that has taken this much daylight need show on one day fewer; ours
_PAYBACK_PER_DAY = 500.0  # a fault must last a day for each so many days that its repair takes to pay back; ours


@compiled
def keeps_returning(days: int, minutes: int, rules: Record) -> bool:
    """`days` has a bit for each day on which the fault showed, with today's the lowest. `minutes` is for how long."""
    count = 0
    for day in range(7):
        count += days >> day & 1
    return count >= rules.visit_return_days - (minutes >= _LONG_MINUTES)


@compiled
def reason_to_visit(hours: float, returning: bool, daily_loss: float, lost: float, cost: float, rules: Record) -> int:
    """`hours` is how long the fault has stood without a break. `daily_loss`, `lost` so far and `cost` are money."""
    if lost >= rules.visit_regret * cost:
        return COSTLY
    payback_days = cost / daily_loss
    if not payback_days <= 365 * rules.visit_payback_years:
        return NO_VISIT
    if hours >= max(rules.visit_hours, 24 * payback_days / _PAYBACK_PER_DAY):
        return LASTED
    return RETURNED if returning else NO_VISIT
