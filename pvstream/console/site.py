"""What every request shares."""

import copy
import threading
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy.orm import sessionmaker

from pvstream.console.data.lake import Lake
from pvstream.console.data.readings import last_heard
from pvstream.kafka.topics import Publisher, create_topics
from pvstream.settings import Settings
from pvstream.store.people.database import open_database
from pvstream.store.status import Health, Monitor, Status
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
        return min(max(last_heard(self.lake).values(), default=datetime.now(UTC)), datetime.now(UTC))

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
