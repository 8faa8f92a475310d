"""How the detector is doing. It keeps HOME/status.json fresh; `pvstream status` and the metrics read that."""

import time
from dataclasses import dataclass
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
from filelock import FileLock, Timeout

from pvstream.models.model import version_of
from pvstream.records.time import NEVER, TICK_SECONDS
from pvstream.settings import Settings
from pvstream.store.atomic import DamagedFile, load_json, save_json
from pvstream.store.models import refits, where_refit
from pvstream.store.nights import nights
from pvstream.store.tables import Tables

FORMAT = 1
_STALE_BEAT = 60.0
_LOSS_SHOWN_FOR = 86_400.0
_MOST_NAMED = 10


class Status(msgspec.Struct):
    """Times are seconds since 1970. Counts run on across restarts."""

    format: int = FORMAT
    beat: float = 0.0
    batch_began: float = 0.0
    """0 between batches."""
    batch_seconds: float = 0.0
    tick_seconds: float = 0.0
    """From the last batch's first message reaching Kafka to all of the batch being stored."""
    heard: float = 0.0
    """When the last message reached Kafka."""
    silence_due: int = NEVER
    """The tick by which more must have come."""
    topic_silent: bool = False
    lag: int = 0
    kafka_error: str = ""
    open_alarms: int = 0
    corrupt_models: int = 0
    batches: int = 0
    readings: int = 0
    rejects: int = 0
    late: int = 0
    unknown: int = 0
    lost: int = 0
    lost_at: float = 0.0
    remade_at: float = 0.0
    """When the readings topic was found to have been deleted and made again."""
    counted: str = ""
    """The last batch in the counts, which a retry must not add again."""
    behind: float = 0.0
    """Seconds by which the topic's clock is behind the wall's, when arrival is simulated."""
    judged_share: float | None = None
    """Of the registered arrays' readings of about the last day. None until there are some."""
    low_shares: dict[str, float] = {}
    """The same for each plant where it is under `health.least_judged`, lowest first."""

    @classmethod
    def load(cls, home: Path) -> "Status":
        """A damaged file costs only the counts."""
        try:
            return load_json(home / "status.json", cls) or cls()
        except DamagedFile:
            return cls()

    def save(self, home: Path) -> None:
        save_json(home / "status.json", self)


class Unfitted(msgspec.Struct):
    """The plants that the last refit could not fit, each with the cause. They keep the models that they had."""

    format: int = FORMAT
    plants: dict[str, str] = {}

    @classmethod
    def load(cls, home: Path) -> "Unfitted":
        try:
            return load_json(home / "refit.json", cls) or cls()
        except DamagedFile:
            return cls()

    def save(self, home: Path) -> None:
        save_json(home / "refit.json", self)


def some_of(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def detector_lock(home: Path, timeout: float) -> FileLock:
    return FileLock(home / "locks" / "detect.lock", timeout=timeout, thread_local=False)


def detector_is_started(home: Path) -> bool:
    try:
        with detector_lock(home, 0):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class Health:
    status: Status
    running: bool
    arrays: int
    not_judged: int
    """Watched arrays with no model, sibling or nightly witness: only an outage or a silence would be found."""
    model_age: float | None
    """Seconds since the last refit's as-of time."""
    problems: list[str]


def unjudged(tables: Tables, settings: Settings, as_of: int | None) -> pa.Table:
    """The ids of the watched arrays that have no model or sibling in this refit, and no nightly witness."""
    listed = tables.read("arrays", columns=["plant_id", "array_id"], filter=pc.field("retired").is_null())
    if as_of is None:
        return listed
    able = (pc.field("model") != "none") | pc.field("level").is_valid()
    judged = tables.read("models", columns=["plant_id", "array_id"], filter=where_refit(settings.method, as_of) & able)
    if night := max(nights(tables), default=None):
        heard = (pc.field("version") == version_of(night)) & pc.field("witness").is_valid()
        judged = pa.concat_tables([judged, tables.read("nights", None, judged.column_names, heard).cast(judged.schema)])
    return listed.join(judged, ["plant_id", "array_id"], join_type="left anti")


def _coverage(tables: Tables, settings: Settings, as_of: int | None) -> tuple[int, int]:
    return tables.dataset("arrays").count_rows(pc.field("retired").is_null()), len(unjudged(tables, settings, as_of))


class Monitor:
    """Counts the fleet again only when its tables have changed."""

    def __init__(self, tables: Tables, settings: Settings) -> None:
        self.tables, self.settings = tables, settings
        self._counted: tuple[tuple[int, ...], tuple[int, int]] = ((), (0, 0))

    def health(self) -> Health:
        status, now, limits = Status.load(self.tables.home), time.time(), self.settings.health
        as_of = max(refits(self.tables), default=None)
        if (
            versions := tuple(self.tables.open(name).version() for name in ("arrays", "models", "nights"))
        ) != self._counted[0]:
            self._counted = versions, _coverage(self.tables, self.settings, as_of)
        started, unfitted = detector_is_started(self.tables.home), Unfitted.load(self.tables.home).plants
        running = started and now - status.beat < _STALE_BEAT
        age = None if as_of is None else now - as_of * TICK_SECONDS
        slowest = max(status.tick_seconds, now - status.batch_began if running and status.batch_began else 0)
        share = 1.0 if status.judged_share is None else status.judged_share
        checks = {
            "The detector is not running, so no alarm means nothing: start `pvstream detect`.": not started,
            "The detector is starting, is stuck, or cannot write: see its log, and whether the disk is full.": started
            and not running,
            f"Kafka cannot be reached: {status.kafka_error}": running and status.kafka_error,
            f"The budget is missed: a tick took {slowest:,.0f} s of {limits.budget_seconds:g}.": slowest
            > limits.budget_seconds,
            f"The detector is partly blind: it judged {share:.0%} of the last day's readings. The rest came too late: "
            "mend the delivery of the plants where that share is low, or raise ticks.late_hours.": share
            < limits.least_judged,
            "The readings topic is silent in daylight.": status.topic_silent,
            "Kafka dropped readings before they were read: see the rejects table.": now - status.lost_at
            < _LOSS_SHOWN_FOR,
            "The readings topic was deleted and made again: what was unread on the old one is lost.": now
            - status.remade_at
            < _LOSS_SHOWN_FOR,
            f"The last refit failed for {some_of(list(unfitted))}: {next(iter(unfitted.values()), '')}": unfitted,
            f"Stored models are corrupt for {status.corrupt_models:,} of the arrays: refit.": status.corrupt_models,
            "No refit has run: schedule `pvstream refit` nightly.": age is None,
            f"The last refit is {(age or 0) / 3600:,.0f} hours old: check the nightly job.": (age or 0)
            > limits.refit_hours * 3600,
        }
        return Health(status, running, *self._counted[1], age, [problem for problem, found in checks.items() if found])
