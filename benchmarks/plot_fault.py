"""Draw an array's longest alarm of one kind as it began: python -m benchmarks.plot_fault DATA ALARMS ARRAY KIND OUT"""

import sys
from datetime import timedelta
from pathlib import Path

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import pandas as pd

from pvstream.records.alarm import RESOLVED, decode, latest


def main(data: str, alarms: str, array: str, kind: str, out: str) -> None:
    events = [e for e in map(decode, Path(alarms).read_text().splitlines()) if e.data.array_id == array]
    longest = max((e for e in latest(events) if e.data.kind == kind), key=lambda e: e.time - e.data.since)
    opening = next(e for e in events if e.data.alarm_id == longest.data.alarm_id and e.type != RESOLVED)
    sibling, day = opening.data.evidence["reference"][0], opening.time.replace(hour=0, minute=0)
    span = [("time", ">=", day - timedelta(days=1)), ("time", "<", day + timedelta(days=2))]
    readings = pd.read_parquet(Path(data) / "readings", filters=span).pivot(index="time", columns="array_id")
    figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5.5), layout="constrained")
    for axis, (field, label) in zip(
        axes, {"p_ac": "Power, W", "i_dc": "Current, A", "v_dc": "Voltage, V"}.items(), strict=True
    ):
        axis.plot(readings[field][sibling], color="0.6", linewidth=1, label=f"{sibling}, a healthy sibling")
        axis.plot(readings[field][array], color="tab:blue", linewidth=1.2, label=array)
        axis.axvline(
            dates.date2num(opening.time), color="tab:red", linestyle="--", label=f"alarm, {opening.time:%H:%M}"
        )
        axis.set_ylabel(label)
    axes[0].set_title(opening.data.summary, fontsize=10)
    axes[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
    axes[-1].set_xlabel("UTC")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
