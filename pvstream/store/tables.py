"""The Delta tables under a home."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.fs as fs
from deltalake import DeltaTable, Field, PostCommitHookProperties, Schema, WriterProperties, write_deltalake
from deltalake.exceptions import DeltaError, TableNotFoundError
from filelock import FileLock

from pvstream.errors import InputError, PvstreamError
from pvstream.models.model import MODEL_SCHEMA
from pvstream.nightly.expected import WITNESSED
from pvstream.nightly.stored import NIGHTS
from pvstream.records import prognosis, results
from pvstream.records.alarm import EVENT_SCHEMA
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.reading import READING_SCHEMA, REJECT_SCHEMA
from pvstream.records.silence import SILENCE_SCHEMA
from pvstream.store.atomic import DamagedFile, sync
from pvstream.store.s3 import Bucket, Claim

FORMAT = 1
FORMAT_PROPERTY = "pvstream.format"
ROW_GROUP = 32_768  # small enough that a reader of a few plants skips most of a file sorted by plant
_MOST_FILES = 32
_TARGET_BYTES = 8 << 20


@dataclass(frozen=True)
class Layout:
    schema: pa.Schema
    partition: str | None = None
    properties: Mapping[str, str] = field(default_factory=dict)


LAYOUTS = {
    "arrays": Layout(ARRAY_SCHEMA),
    # Unless it is told which columns have statistics, delta-rs skips every file when a filter names another.
    "readings": Layout(
        READING_SCHEMA.append(pa.field("date", pa.date32())),
        "date",
        {"delta.dataSkippingStatsColumns": "time,plant_id"},
    ),
    "rejects": Layout(REJECT_SCHEMA),
    "models": Layout(MODEL_SCHEMA, "version"),
    "nights": Layout(NIGHTS, "version"),
    "witnessed": Layout(WITNESSED, "version"),
    "alarms": Layout(EVENT_SCHEMA),
    "silences": Layout(SILENCE_SCHEMA),
    **{
        name: Layout(schema, records.PARTITIONS.get(name))
        for records in (results, prognosis)
        for name, schema in records.SCHEMAS.items()
    },
}


def _unreadable(name: str, error: Exception) -> DamagedFile:
    return DamagedFile(f"The {name} table cannot be read ({str(error).splitlines()[0]}): run `pvstream doctor`.")


def _sync_commits(folder: Path, version: int) -> None:
    """Neither delta-rs nor Spark waits for the disk. This does, for the commits from `version` on and their files."""
    log = folder / "_delta_log"
    while (entry := log / f"{version:020}.json").exists():
        actions = map(json.loads, entry.read_bytes().splitlines())
        added = [folder / unquote(action["add"]["path"]) for action in actions if "add" in action]
        beside = [entry.with_suffix(".crc"), entry.with_suffix(".checkpoint.parquet"), log / "_last_checkpoint"]
        sync(*added, *beside, entry, log)
        version += 1


class Tables:
    """`copy.copy` gives handles of its own to another thread."""

    def __init__(self, home: str | Path | Bucket) -> None:
        place = Bucket.of(home) if isinstance(home, str) and "://" in home else home
        self.bucket = place if isinstance(place, Bucket) else None
        self.home = place.local if isinstance(place, Bucket) else Path(place).expanduser().resolve()
        """Always a folder, for locks and logs. Unless there is a bucket, the tables are in it too."""
        self.root = f"s3://{self.bucket.prefix}" if self.bucket else str(self.home)
        self._options = self.bucket.for_delta if self.bucket else None
        self._claim = Claim(self.bucket) if self.bucket else None
        self._open: dict[str, DeltaTable] = {}

    def __reduce__(self) -> tuple[type, tuple[Path | Bucket]]:
        return Tables, (self.bucket or self.home,)

    def path(self, name: str) -> str:
        return f"{self.root}/tables/{name}"

    def for_spark(self, name: str) -> str:
        return self.path(name).replace("s3://", "s3a://", 1) if self.bucket else self.path(name)

    @cached_property
    def root_files(self) -> fs.FileSystem:
        return self.bucket.files() if self.bucket else fs.SubTreeFileSystem(str(self.home), fs.LocalFileSystem())

    def files(self, name: str) -> fs.FileSystem:
        return fs.SubTreeFileSystem(f"tables/{name}", self.root_files)

    def exists(self, name: str) -> bool:
        if name in self._open:
            return True
        if self.bucket:
            with self._reaching():
                return bool(self.files(name).get_file_info(fs.FileSelector("_delta_log", allow_not_found=True)))
        return os.path.isdir(self.path(name)) and DeltaTable.is_deltatable(self.path(name))

    def create(self) -> "Tables":
        """Make the tables and columns that are missing, and refuse any table that a later release wrote."""
        try:
            (self.home / "locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {self.home} as the home: {error.strerror}") from None
        for name, layout in LAYOUTS.items():
            if not self.exists(name):
                with self.writing(name):
                    DeltaTable.create(
                        self.path(name),
                        layout.schema,
                        mode="ignore",
                        partition_by=layout.partition,
                        configuration={FORMAT_PROPERTY: str(FORMAT), **layout.properties},
                        storage_options=self._options,
                        raise_if_key_not_exists=False,
                    )
            if any(self._missing(name)):
                with self.writing(name):
                    columns, properties = self._missing(name)
                    if columns:
                        self.open(name).alter.add_columns(columns)
                    if properties:
                        self.open(name).alter.set_table_properties(properties)
        return self

    def _missing(self, name: str) -> tuple[list[Field], dict[str, str]]:
        """The columns and properties that a table from an earlier release lacks. Its rows read as null in those."""
        table, layout = self.open(name), LAYOUTS[name]
        present = {column.name for column in table.schema().fields}
        columns = [column for column in Schema.from_arrow(layout.schema).fields if column.name not in present]
        return columns, dict(layout.properties.items() - table.metadata().configuration.items())

    def require(self) -> "Tables":
        if not self.exists("arrays"):
            raise InputError(f"{self.root} holds no pvstream tables: check --home, or start with `pvstream register`")
        return self.create()

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, DeltaError) as error:
            raise PvstreamError(f"Cannot use {self.root}: {str(error).splitlines()[0]}") from None

    def check_writer(self, claiming: bool = True) -> None:
        """Refuse a home on S3 that another machine writes."""
        if self._claim:
            with self._reaching():
                self._claim.check(claiming)

    def take_over(self) -> None:
        if self._claim:
            with self._reaching():
                self._claim.take()

    def lock(self, name: str) -> FileLock:
        return FileLock(self.home / "locks" / f"{name}.lock")

    @contextmanager
    def writing(self, name: str) -> Iterator[None]:
        """One writer at a time. Each reads before it writes, and Spark's commit is atomic on neither disk nor S3.

        What was written is on the disk when it ends.
        """
        with self.lock(name):
            self.check_writer()
            version = self.open(name).version() + 1 if not self.bucket and self.exists(name) else 0
            yield
            if not self.bucket:
                _sync_commits(Path(self.path(name)), version)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Around the reading of a table's Parquet files."""
        try:
            yield
        except pa.ArrowInvalid as error:
            if "Parquet" not in str(error):
                raise
            raise _unreadable(name, error) from None

    def open(self, name: str, version: int | None = None) -> DeltaTable:
        """The table as it is now, or at a version."""
        table = self._open.get(name)
        if table is None:
            try:
                table = DeltaTable(self.path(name), version=version, storage_options=self._options)
            except TableNotFoundError:
                raise
            except Exception as error:  # delta-rs has no one class for a damaged log
                raise _unreadable(name, error) from None
            if (found := int(table.metadata().configuration.get(FORMAT_PROPERTY, FORMAT))) > FORMAT:
                raise PvstreamError(f"The {name} table has format {found}, newer than {FORMAT}: upgrade pvstream")
            self._open[name] = table
        elif version is None:
            table.update_incremental()
        elif version != table.version():
            table.load_as_version(version)
        return table

    def dataset(self, name: str, version: int | None = None) -> ds.Dataset:
        """To filter on text, use `read`."""
        # Arrow's own file system reads in C++; the default one calls back into Python for every block.
        return self.open(name, version).to_pyarrow_dataset(filesystem=self.files(name))

    def read(
        self,
        name: str,
        version: int | None = None,
        columns: Sequence[str] | None = None,
        filter: ds.Expression | None = None,
    ) -> pa.Table:
        dataset = self.dataset(name, version)
        names = list(dataset.schema.names if columns is None else columns)
        try:
            with self.reading(name):
                return dataset.to_table(names, filter)
        except pa.ArrowNotImplementedError:
            # A file that delta-rs has rewritten marks its text as string views, whose statistics Arrow cannot compare.
            # So files are chosen by Delta's statistics alone, and rows after they are read.
            files = list(dataset.get_fragments(filter))
            chosen = ds.FileSystemDataset(files, dataset.schema, dataset.format, dataset.filesystem)
            scanner = chosen.scanner({**{name: ds.field(name) for name in names}, "": filter})
            batches = [batch.filter(batch[""]) for batch in scanner.to_batches()]
            return pa.Table.from_batches(batches, scanner.projected_schema).select(names)

    def write(self, name: str, rows: pa.Table, mode: Literal["append", "overwrite"] = "append") -> None:
        """Call it inside `writing`."""
        properties = WriterProperties(max_row_group_size=ROW_GROUP, compression="SNAPPY")
        hooks = PostCommitHookProperties(cleanup_expired_logs=False)  # the nightly upkeep does that
        write_deltalake(
            self.open(name), rows, mode=mode, writer_properties=properties, post_commithook_properties=hooks
        )

    def compact(self, name: str) -> None:
        """Merge a table's files once there are many small ones, if it has no partitions. Call it inside `writing`."""
        if LAYOUTS[name].partition is None:
            sizes = pa.table(self.open(name).get_add_actions())["size_bytes"].to_numpy()
            if (sizes < _TARGET_BYTES // 2).sum() > _MOST_FILES:
                self.open(name).optimize.compact(target_size=_TARGET_BYTES)
