"""The models table: every refit adds one whole version."""

from collections import Counter
from datetime import UTC, datetime

import pyarrow.compute as pc

from pvstream.models.model import Models, version_of
from pvstream.records.fleet import Fleet
from pvstream.records.time import tick_of
from pvstream.store.tables import Tables


def versions(tables: Tables, name: str, table_version: int | None = None) -> list[int]:
    """The as-of tick of each version in a table that gains one each night, in order."""
    found = {partition["version"] for partition in tables.open(name, table_version).partitions()}
    return sorted(tick_of(datetime.strptime(version, "%Y%m%d%H%M").replace(tzinfo=UTC)) for version in found)


def refits(tables: Tables, table_version: int | None = None) -> list[int]:
    return versions(tables, "models", table_version)


def where_refit(method: str, as_of: int) -> pc.Expression:
    return (pc.field("version") == version_of(as_of)) & (pc.field("method") == method)


def read_models(
    tables: Tables, fleet: Fleet, method: str, as_of: int, where: pc.Expression, table_version: int | None = None
) -> Models:
    """One refit's models for this fleet. `where` narrows the scan to the rows that can belong to it."""
    return Models.from_table(
        tables.read("models", table_version, filter=where & where_refit(method, as_of)), fleet, as_of
    )


def model_counts(tables: Tables, method: str, as_of: int) -> Counter[str]:
    """How many arrays have each kind of model."""
    kinds = tables.read("models", columns=["model"], filter=where_refit(method, as_of))["model"]
    return Counter({row["values"]: row["counts"] for row in pc.value_counts(kinds).to_pylist()})
