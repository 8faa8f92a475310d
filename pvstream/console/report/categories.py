"""The seven categories of Livera et al., section 2.6, for one plant and period."""

from collections.abc import Collection

import pandas as pd

from pvstream.console.api.plant import Period
from pvstream.console.data.days import plant_days, pooled
from pvstream.console.data.faults import Faults
from pvstream.console.data.lake import Lake
from pvstream.console.report.sheet import Category, Sheet, sheet
from pvstream.console.words import label, listed
from pvstream.quality.findings import ArrayQuality
from pvstream.records.results import FAST, LOSSES, NOT_ASSESSED
from pvstream.records.time import time_of

_INVERTER = FAST[: FAST.index("string_drop")]
_FIELD = FAST[FAST.index("string_drop") :]
_NO_DAYS = "Not assessed: the daily job has analysed no day of this period."


class Categories:
    def __init__(
        self, lake: Lake, faults: Faults, period: Period, false: Collection[str], quality: list[ArrayQuality] | None
    ) -> None:
        """`false` are the ids of the alarms that were marked so. `quality` is None unless the readings were checked."""
        self._lake, self._period, self._false, self._quality = lake, period, false, quality
        self._faults = faults
        self._start, self._stop = map(time_of, period.plant.ticks(period.first, period.last))
        self.days = plant_days(lake, period.plant, period.first, period.last)
        self._by_array, self._incidents = pooled(self.days, "array_id"), self._dated("incidents")
        self._none = "None found." if self.days.energy_kwh.notna().any() else _NO_DAYS

    def _dated(self, table: str) -> pd.DataFrame:
        return self._lake.rows(table, self._period.plant.id, self._period.first, self._period.last).to_pandas()

    def _latest(self, table: str) -> pd.DataFrame:
        return self._lake.rows(table, self._period.plant.id).to_pandas()

    def _days_where(self, mask: pd.Series) -> pd.Series:
        return mask.groupby(self.days.array_id).sum()

    def _incident_sheet(self, name: str, title: str, kinds: Collection[str], losses: bool = True) -> Sheet:
        groups = self._incidents[self._incidents.kind.isin(kinds)].sort_values("date").groupby(["array_id", "kind"])
        frame = groups.agg(days=("date", "size"), first=("date", "first"), last=("date", "last"))
        frame = frame.join(groups[["hours", "loss_kwh"]].sum(min_count=1)).join(groups.evidence.last())
        columns = f"array_id kind days hours {'loss_kwh' if losses else ''} first last evidence"
        frame = frame.sort_values(["loss_kwh", "days"], ascending=False)
        return sheet(name, title, frame, columns, self._none_of(kinds))

    def _none_of(self, kinds: Collection[str]) -> str:
        """What no incident means: nothing, for a check that lacked its inputs on every array and day."""
        lacking = [set(text.split()) for text in self.days.not_assessed.dropna().unique()]
        if not (never := [kind for kind in kinds if lacking and all(kind in day for day in lacking)]):
            return self._none
        untold = f"Not assessed, for want of inputs: {', '.join(label(kind).lower() for kind in never)}."
        return untold if len(never) == len(kinds) else f"{untold} Nothing else was found."

    def _losses(self) -> Category:
        lost = self.days[list(LOSSES.values())].set_axis(pd.Index(list(LOSSES), name="cause"), axis=1)
        causes = pd.DataFrame({"loss_kwh": lost.sum(), "lost_money": lost.mul(self.days.price, axis=0).sum()})
        causes = causes[causes.loss_kwh != 0].assign(loss_share=lambda f: f.loss_kwh / self.days.expected_kwh.sum())
        jobs = self._faults.jobs.frame.iloc[self._faults.jobs.places([self._period.plant.id])]
        jobs = jobs[(jobs.start < self._stop) & ~(jobs.end < self._start)]
        arrays = self._by_array.sort_values("lost_kwh", ascending=False)
        return Category(
            title="Energy loss and plant status",
            about="Where the expected energy went, and what would pay to mend. Missing data is not lost energy.",
            sheets=[
                sheet(
                    "losses",
                    "Losses by cause",
                    causes.sort_values("loss_kwh", ascending=False),
                    "cause loss_kwh loss_share lost_money",
                    self._none_of(FAST),
                ),
                sheet(
                    "arrays",
                    "Arrays",
                    arrays,
                    "array_id energy_kwh expected_kwh lost_kwh lost_money pr pr_corrected availability_time",
                    _NO_DAYS,
                ),
                sheet(
                    "recommendations",
                    "Recommendations, with each fault's whole loss",
                    jobs.assign(arrays=jobs.array_ids.map(", ".join), since=jobs.start),
                    "arrays cause action since days state lost_kwh criticality",
                    self._none,
                ),
            ],
        )

    def _inverters(self) -> Category:
        inverters = self._by_array[["efficiency"]].join(self.days.groupby("array_id").temp_inverter.max())
        return Category(
            title="Incidents in inverters",
            about="Outages, late starts, heat, low efficiency, and limits on the output.",
            sheets=[
                self._incident_sheet("inverter_incidents", "Incidents", _INVERTER),
                sheet(
                    "inverters",
                    "Efficiency and heat",
                    inverters.dropna(how="all").sort_values("efficiency"),
                    "array_id efficiency temp_inverter",
                    "Not assessed: this takes DC current and voltage, or the inverter's temperature.",
                ),
            ],
        )

    def _strings(self) -> list[Sheet]:
        if not self._period.plant.strings:
            return []
        groups = self._dated("strings").groupby(["array_id", "inverter_id"])
        frame = groups.agg(
            days=("date", "size"), low_days=("low", "sum"), ratio=("ratio", "mean"), share=("share", "min")
        )
        frame = frame.sort_values(["low_days", "share"], ascending=[False, True])
        empty = "Not assessed: on no day of this period did two strings of an inverter report in good light."
        return [sheet("strings", "Strings", frame, "array_id inverter_id days low_days ratio share", empty)]

    def _field(self) -> Category:
        spells, trends = self._latest("soiling"), self._latest("degradation")
        spells = spells[(spells["first"] <= self._period.last) & (spells["last"] >= self._period.first)]
        return Category(
            title="Incidents in the solar field",
            about="Lost strings, shorts, trackers, shade and snow, and the slow losses to dirt and age.",
            sheets=[
                self._incident_sheet("field_incidents", "Incidents", _FIELD),
                *self._strings(),
                sheet(
                    "soiling",
                    "Soiling, between cleanings",
                    spells,
                    "group first last began_with percent_per_day ratio_last",
                    "No spell of soiling was measured in this period.",
                ),
                sheet(
                    "degradation",
                    "Degradation over the whole history, with its 95% interval",
                    trends.dropna(subset="percent_per_year").sort_values("percent_per_year"),
                    "array_id percent_per_year low high first last",
                    f"Not assessed: {next(iter(trends.detail.dropna()), 'the daily job has not fitted it')}",
                ),
            ],
        )

    def _normality(self) -> Category:
        states = {"ok": "ok", "warning": "warning", "alarm": "alarm", "unjudged": NOT_ASSESSED}
        days = {f"{name}_days": self._days_where(self.days.health == state) for name, state in states.items()}
        errors = self._latest("expectations").groupby("array_id").power_error.mean()
        health = self._by_array.assign(**days, power_error=errors)
        warnings = self._dated("warnings")
        raised = warnings[warnings.level > 0].sort_values("date").groupby(["array_id", "method"])
        raised = raised.agg(
            days=("date", "size"), level=("level", "max"), last=("date", "last"), summary=("summary", "last")
        )
        return Category(
            title="Out-of-normality and pattern analysis",
            about="Each array against its own expected behaviour, day by day, and the early warnings.",
            sheets=[
                sheet(
                    "health",
                    "Daily health",
                    health.sort_values(["alarm_days", "warning_days"], ascending=False),
                    "array_id ok_days warning_days alarm_days unjudged_days ir vr power_error",
                    _NO_DAYS,
                ),
                sheet(
                    "warnings",
                    "Early warnings",
                    raised.sort_values(["level", "days"], ascending=False),
                    "array_id method days level last summary",
                    "None raised." if len(warnings) else "Not assessed: no method could judge this period.",
                ),
            ],
        )

    def _outliers(self) -> Category:
        sheets = [self._incident_sheet("outliers", "Against their peers", ["peer_outlier"], losses=False)]
        return Category(
            title="Outliers", about="Arrays that stand apart from their peers, by Tukey's rule.", sheets=sheets
        )

    def _alarms(self) -> Category:
        alarms = self._faults.index.of_plant(self._period.plant.id)
        alarms = alarms[(alarms.since < self._stop) & (alarms.open | (alarms.time >= self._start))]
        alarms = alarms.assign(false=alarms.index.isin(self._false), alarms=1, resolved=alarms.time.mask(alarms.open))
        calls = alarms[alarms.called]
        kinds = alarms.groupby("kind")[["alarms", "called", "false"]].sum().sort_values("alarms", ascending=False)
        codes = self._dated("statuses").groupby("status")[["entries", "hours", "down_hours", "loss_kwh"]].sum()
        stops = self._latest("reliability")
        return Category(
            title="Alarm analysis",
            about="The detector's alarms, and the inverters' own status codes.",
            sheets=[
                sheet("alarm_kinds", "Alarms by kind", kinds, "kind alarms called false", "The detector raised none."),
                sheet(
                    "alarms", "Alarms that asked for a person", calls, "since resolved kind severity summary", "None."
                ),
                sheet(
                    "statuses",
                    "Status codes",
                    codes.sort_values("loss_kwh", ascending=False),
                    "status entries hours down_hours loss_kwh",
                    "Not assessed: the readings hold no status codes.",
                ),
                sheet(
                    "reliability",
                    "Stops, as of the last daily job",
                    stops[stops.status.isna() & (stops.entries > 0)].sort_values("mtbf_hours"),
                    "array_id entries down_hours mtbf_hours mttr_hours",
                    self._none,
                ),
            ],
        )

    def _sensors(self) -> Category:
        unseen = self.days.energy_kwh.isna()
        unlit = self._days_where(self.days.insolation.isna() & ~unseen)
        checks, date_of = self._latest("checks"), self._period.plant.date_of
        findings = [
            (array.array_id, found.check, date_of(found.first), date_of(found.last), found.text)
            for array in self._quality or []
            for found in array.findings
        ]
        skipped = checks[checks.state == NOT_ASSESSED].groupby(["check", "detail"], dropna=False).array_id
        return Category(
            title="Sensors and data quality",
            about="How complete the readings are, which sensors failed, and what could not be checked.",
            sheets=[
                sheet(
                    "coverage",
                    "Completeness",
                    self._by_array.assign(days_unseen=self._days_where(unseen), days_unlit=unlit).sort_values(
                        "coverage"
                    ),
                    "array_id coverage days_unseen days_unlit",
                    _NO_DAYS,
                ),
                self._incident_sheet("sensors", "Bad sensors and lost signals", ["sensor", "no_signal"], losses=False),
                sheet(
                    "findings",
                    "What the checks of each reading found",
                    pd.DataFrame(findings, columns=(columns := "array_id check first last detail").split()),
                    columns,
                    "Not run, as it reads every reading: choose Check readings."
                    if self._quality is None
                    else "Nothing.",
                ),
                sheet(
                    "not_assessed",
                    "Checks that lacked their inputs in the last daily job",
                    skipped.agg(listed).to_frame("arrays"),
                    "check detail arrays",
                    "Every check had its inputs." if len(checks) else _NO_DAYS,
                ),
            ],
        )

    def all(self) -> list[Category]:
        parts = (
            self._losses,
            self._inverters,
            self._field,
            self._normality,
            self._outliers,
            self._alarms,
            self._sensors,
        )
        return [part() for part in parts]
