"""What every request shares."""

import copy
import threading
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy.orm import sessionmaker

from pvstream.console.data.cases import join_cases
from pvstream.console.data.faults import Faults, faults
from pvstream.console.data.lake import Lake
from pvstream.console.data.plan import Plan, Signs, under_maintenance
from pvstream.console.data.plants import Directory, Plant, plants
from pvstream.console.data.readings import last_heard
from pvstream.kafka.topics import Publisher, create_topics
from pvstream.settings import Settings
from pvstream.store.models import refits
from pvstream.store.people.cases import last_deeds
from pvstream.store.people.database import open_database
from pvstream.store.status import Health, Monitor, Status, unjudged
from pvstream.store.tables import Tables


@dataclass(frozen=True)
class Replayed:
    """What `run` has replayed into this home."""

    source: str
    to: datetime


class Site:
    def __init__(self, settings: Settings, replayed: Replayed | None = None) -> None:
        self.settings, self._replayed = settings, replayed
        self._tables = Tables(settings.home).create()
        self.lake = Lake(self.tables(), settings.console.cache_mb)
        self._engine = open_database(self._tables.home, settings.console.database)
        self.people = sessionmaker(self._engine, expire_on_commit=False)
        self._monitor, self._monitoring = Monitor(self.tables(), settings), threading.Lock()
        self._publisher: Publisher | None = None
        self._connecting = threading.Lock()

    def tables(self) -> Tables:
        """Handles for one thread."""
        return copy.copy(self._tables)

    def data_time(self) -> datetime:
        """The newest reading's time, which is the present as far as the tables know."""
        present = datetime.now(UTC).replace(second=0, microsecond=0)  # what is derived from it lasts for the minute
        return min(last_heard(self.lake).newest or present, present)

    def faults(self) -> Faults:
        found = faults(self.lake, self.data_time(), self.settings)

        def join() -> None:
            with self.people.begin() as db:
                join_cases(db, found)

        self.lake.derived("joined cases", [], join, given=[found.jobs, found.aliases])
        return found

    def _unjudged(self) -> Counter[str]:
        def build() -> Counter[str]:
            tables, known = self.tables(), plants(self.lake)
            rows = unjudged(tables, self.settings, max(refits(tables), default=None)).to_pylist()
            own = (row for row in rows if row["plant_id"] in known)
            return Counter(row["plant_id"] for row in own if row["array_id"] not in known[row["plant_id"]].inverters)

        return self.lake.derived("unjudged", ["arrays", "models", "nights"], build)

    def plan(self, found: Faults) -> Plan:
        lake = self.lake
        signs = Signs(last_heard(lake), self._unjudged(), self.status().low_shares, under_maintenance(lake))
        with self.people() as db:
            given = found, signs, last_deeds(db)
            return lake.derived("plan", [], lambda: Plan(lake, db, found, signs), given, may_lag=True)

    def directory(self, everyone: dict[str, Plant]) -> Directory:
        """Of the whole fleet."""
        return self.lake.derived("directory", [], lambda: Directory(everyone), given=[everyone])

    def replay(self) -> str | None:
        """What was replayed, if no reading has come since."""
        return self._replayed.source if self._replayed and self.data_time() <= self._replayed.to else None

    def status(self) -> Status:
        return Status.load(self._tables.home)

    def health(self) -> Health:
        """A replay's models are as old as its readings, which is no fault of the nightly job."""
        limits = self.settings.health.model_copy(update={"refit_hours": float("inf")} if self.replay() else {})
        with self._monitoring:
            self._monitor.settings = self.settings.model_copy(update={"health": limits})
            return self._monitor.health()

    def publisher(self) -> Publisher:
        """Kafka is reached when a logger first posts, so the pages work without it."""
        with self._connecting:
            if self._publisher is None:
                create_topics(self.settings)
                self._publisher = Publisher(self.settings)
            return self._publisher

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()
        self._engine.dispose()
