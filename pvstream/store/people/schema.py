"""The people's tables as they are today. A change here needs a new file in migrations/versions."""

from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import JSON, DateTime, Dialect, ForeignKey, Index, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship


def now() -> datetime:
    return datetime.now(UTC)


class _Utc(TypeDecorator[datetime]):
    """SQLite keeps no zone, so both databases hold plain UTC."""

    impl, cache_ok = DateTime, True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    type_annotation_map: ClassVar[dict[Any, Any]] = {datetime: _Utc, str: Text, list[str]: JSON}


class User(Base):
    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    plants: Mapped[list[str] | None]
    """None is every plant."""
    password: Mapped[str | None]
    """An Argon2 hash. None until the user has followed their link."""
    active: Mapped[bool] = mapped_column(default=True)

    def sees(self, plant_id: str | None) -> bool:
        """What is about no one plant is about the whole fleet."""
        return self.plants is None or plant_id in self.plants


class Key(Base):
    """A session, a one-time link or an API token. Only the SHA-256 of its secret is kept."""

    __tablename__ = "keys"

    id: Mapped[int] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    """None for the link that makes the first admin."""
    label: Mapped[str] = mapped_column(default="")
    scope: Mapped[str] = mapped_column(default="full")
    created: Mapped[datetime] = mapped_column(default=now)
    expires: Mapped[datetime | None]
    user: Mapped[User | None] = relationship(lazy="joined")


class Attempt(Base):
    """A login that has not succeeded."""

    __tablename__ = "attempts"

    id: Mapped[int] = mapped_column(primary_key=True)
    time: Mapped[datetime] = mapped_column(default=now)
    name: Mapped[str]
    address: Mapped[str]


class Case(Base):
    """What people did about one fault. It keeps enough of its alarm or recommendation to outlive that."""

    __tablename__ = "cases"
    __table_args__ = (
        Index("ix_cases_part_of", "part_of", "closed_at", "since"),
        Index("ix_cases_outcomes", "source", "kind", "outcome"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    source: Mapped[str]
    plant_id: Mapped[str | None] = mapped_column(index=True)
    array_ids: Mapped[list[str]]
    kind: Mapped[str]
    title: Mapped[str]
    since: Mapped[datetime]
    recognized_by: Mapped[str | None]
    recognized_at: Mapped[datetime | None]
    assignee: Mapped[str | None]
    outcome: Mapped[str | None]
    """solved, false or accepted; None while it is open."""
    closed_by: Mapped[str | None]
    closed_at: Mapped[datetime | None]
    part_of: Mapped[str | None]
    """The case of the same fault that has taken this one's place."""
    notes: Mapped[list["Note"]] = relationship(order_by="Note.id")


class Note(Base):
    __tablename__ = "notes"

    id: Mapped[int] = mapped_column(primary_key=True)
    case_id: Mapped[str] = mapped_column(ForeignKey("cases.id"), index=True)
    time: Mapped[datetime] = mapped_column(default=now)
    author: Mapped[str]
    text: Mapped[str]
    file_name: Mapped[str | None]
    file_size: Mapped[int | None]
    content: Mapped[bytes | None] = mapped_column(deferred=True)


class Deed(Base):
    """One line in the record of who did what."""

    __tablename__ = "audit"

    id: Mapped[int] = mapped_column(primary_key=True)
    time: Mapped[datetime] = mapped_column(default=now)
    actor: Mapped[str]
    address: Mapped[str]
    action: Mapped[str]
    subject: Mapped[str] = mapped_column(index=True)
    detail: Mapped[str]
