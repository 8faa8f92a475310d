"""A folder in which exports appear, grow and overlap. The importer reads copies of them, into a folder of its own."""

import math
import os
import shutil
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvstream.collect.buffer import Buffer
from pvstream.collect.snapshot import snapshot
from pvstream.collect.source import Source
from pvstream.errors import InputError
from pvstream.importers.options import Options
from pvstream.importers.run import MAPPING, import_files
from pvstream.importers.sources import is_export
from pvstream.records.alarm import digest
from pvstream.records.reading import NUMBERS, micros
from pvstream.records.time import TICK_SECONDS
from pvstream.settings import Settings
from pvstream.settings.collect import Watched
from pvstream.store.folder import Folder

_FILES_AT_ONCE = 500
_CONTEXT_FILES, _CONTEXT_BYTES = 20, 10_000_000
_LONGEST_WAIT_SECONDS = 60  # for a folder to be still
_ADVICE = "Run `pvstream import` on it with that flag, and give the mapping.toml that it writes as --mapping."


class _File(NamedTuple):
    modified: float
    name: str
    size: int


class Watcher(Source):
    def __init__(self, source: Watched, buffer: Buffer, settings: Settings, scratch: Path, known: Path | None) -> None:
        """`known` is an arrays.csv to use if the source names none."""
        super().__init__(buffer)
        self._path, self._files, self._settings, self._scratch = Path(source.path), source.files, settings, scratch
        mapping = Path(source.mapping) if source.mapping else self._path / MAPPING
        if not self._path.is_dir():
            raise InputError(f"{self._path} is not a folder, so it cannot be watched")
        if missing := [name for name in (source.mapping, source.arrays) if name and not os.path.isfile(name)]:
            raise InputError(f"{missing[0]} is not a file")
        self._options = Options(
            timezone=source.timezone or None,
            arrays=Path(source.arrays) if source.arrays else known,
            mapping=mapping if mapping.is_file() else None,
            plant=source.plant or None,
            array=source.array or None,
            strings=source.strings,
        )
        self._options.check()
        self._id = digest(str(self._path.resolve()), source.model_dump(exclude={"path"}))
        self._tried: dict[_File, float] = {}
        """The files that failed, and when to try each again."""
        self._cut: set[str] = set()
        """The files whose last line was left out."""

    def _scan(self) -> list[_File]:
        """Oldest first."""
        found, own = [], (Path(self._settings.home).expanduser().resolve(), self._scratch.resolve())
        for folder, inner, names in os.walk(self._path):
            inner[:] = [name for name in inner if name[0] not in "._~" and Path(folder, name).resolve() not in own]
            for path in (Path(folder, name) for name in names if name != "arrays.csv"):
                if is_export(path) and fnmatch(name := str(path.relative_to(self._path)), self._files):
                    with suppress(OSError):  # it was moved meanwhile
                        if (stat := path.stat()).st_size and path.is_file():
                            found.append(_File(stat.st_mtime, name, stat.st_size))
        if self._path.is_dir():
            self.works(str(self._path))
        else:
            self.failed(str(self._path), "the folder is gone")
        return sorted(found)

    def _read(self) -> dict[_File, float]:
        """The files as they were when they were read, and when to read each again even if it does not change."""
        with self.buffer.transaction() as db:
            rows = db.execute("select modified, name, size, again from files where source = ?", [self._id])
            return {_File(*row[:3]): row[3] for row in rows}

    def _settled_at(self, file: _File) -> float:
        return file.modified + 60 * self._settings.collect.settle_minutes

    def _copy(self, file: _File, folder: Path) -> None:
        """With the files beside it that may describe it."""
        path, copy = self._path / file.name, folder / file.name
        new_kind = not any(copy.parent.glob(f"*{path.suffix}"))
        self._cut.discard(file.name)
        if snapshot(path, copy, self.buffer.clock() >= self._settled_at(file)):
            self._cut.add(file.name)
        for other in path.parent.glob(f"*{path.suffix}") if new_kind else ():
            if not is_export(other) and other.name[0] not in "._~":
                shutil.copyfile(other, copy.with_name(other.name))

    def _queue(self, readings: pa.Table, files: Sequence[_File], growing: bool) -> bool:
        """Returns whether any were held back because a file that is growing fast may add to their mean."""
        now, stamps = self.buffer.clock(), micros(readings) / 1e6
        written = max(max(file.modified, (self._path / file.name).stat().st_ctime) for file in files)
        valued = np.any([readings[name].is_valid().to_numpy() for name in (*NUMBERS, "status")], axis=0)
        ahead = stamps > min(now, written) + 60 * self._settings.ticks.ahead_minutes  # a portal may fill its day with 0
        if (ahead & valued).any():
            self.warn(f"{self._path} has readings from the future, which are left out: check the timezone.")
        running = ~ahead & growing & (stamps + TICK_SECONDS / 2 > now)
        self.buffer.queue(readings.filter(valued & ~ahead & ~running))
        return bool(running.any())

    def _import(self, files: Sequence[_File], context: Sequence[_File]) -> None:
        before = {file.name: file.modified for file in self._read()}
        growing = any(0 < file.modified - before.get(file.name, -math.inf) < TICK_SECONDS / 2 for file in files)
        with TemporaryDirectory(dir=self._scratch) as scratch:
            copies, out = Path(scratch, "files"), Path(scratch, "data")
            try:
                for file in (*context, *files):
                    self._copy(file, copies)
                imported = import_files([copies], out, self._options)
                with Folder(out) as folder:
                    held = [self._queue(readings, files, growing) for readings in folder.readings()]
            except InputError as error:
                raise InputError(str(error).replace(str(copies), str(self._path))) from None
        self.entries |= {(row["plant_id"], row["array_id"]): row for row in folder.arrays.to_pylist()}
        for warning in imported.warnings:
            self.warn(warning.replace(str(copies), str(self._path)))
        now = self.buffer.clock()
        with self.buffer.transaction() as db:
            for file in files:
                again = now + TICK_SECONDS if any(held) else math.inf
                if file.name in self._cut:
                    self.warn(f"The last line of {self._path / file.name} may not be whole, so it waits.")
                    again = min(again, self._settled_at(file) if now < self._settled_at(file) else math.inf)
                row = [self._id, file.name, file.size, file.modified, again]
                db.execute("insert or replace into files values (?, ?, ?, ?, ?)", row)
                self.works(str(self._path / file.name))

    def _context(self, files: Sequence[_File], present: Sequence[_File]) -> list[_File]:
        """The last files that were read. They settle the order of dates, tell arrays apart and bring the weather."""
        read, context, size = self._read().keys() - set(files), [], 0
        for file in [file for file in reversed(present) if file in read][:_CONTEXT_FILES]:
            if (size := size + file.size) < _CONTEXT_BYTES:
                context.append(file)
        return context

    def _give_up(self, file: _File, error: Exception) -> None:
        """Until the file changes. One that is fresh may be half written, which is no failure."""
        reason, path, now = str(error), self._path / file.name, self.buffer.clock()
        if asks_for_a_flag := " --" in reason:
            reason = reason if "--timezone" in reason else f"{reason.rstrip('.')}. {_ADVICE}"
        if now < self._settled_at(file) and (file.name in self._cut or not asks_for_a_flag):
            self._tried[file] = self._settled_at(file)
            self.warn(f"{path} cannot be read yet, and is tried again when it changes: {reason}")
        else:
            self._tried[file] = now + _LONGEST_WAIT_SECONDS if isinstance(error, OSError) else math.inf
            self.failed(str(path), reason)

    def _take(self, files: Sequence[_File], present: Sequence[_File]) -> None:
        """Together if they can be, so that one bad file stops no other."""
        context = self._context(files, present)
        try:
            self._import(files, context)
        except sqlite3.Error:
            raise
        except Exception as error:  # whatever a file holds, the collector goes on
            blamed = [file for file in files if str(self._path / file.name) in str(error)]
            if len(files) > 1:
                rest = [file for file in files if file not in blamed]
                parts = [rest, *([file] for file in blamed)] if blamed and rest else [[file] for file in files]
                for part in parts:
                    self._take(part, present)
            elif context:
                self._take(files, [])
            else:
                self._give_up(files[0], error)

    def _changed(self, present: Sequence[_File]) -> list[_File]:
        again, now = self._read() | self._tried, self.buffer.clock()
        return [file for file in present if again.get(file, 0) <= now]

    def _take_changed(self, present: Sequence[_File]) -> None:
        if not (changed := self._changed(present)):
            return
        unchanged, names = set(present) - set(changed), {file.name for file in present}
        self._tried = {file: again for file, again in self._tried.items() if file in unchanged}
        gone = [(self._id, file.name) for file in self._read() if file.name not in names]
        with self.buffer.transaction() as db:
            db.executemany("delete from files where source = ? and name = ?", gone)
        for start in range(0, len(changed), _FILES_AT_ONCE):
            self._take(changed[start : start + _FILES_AT_ONCE], present)

    def once(self) -> None:
        self._take_changed(self._scan())

    def follow(self, stop: threading.Event) -> None:
        """It waits for the folder to be still, so that files that arrive together are read together."""
        before, waited, pause = list[_File](), 0.0, self._settings.collect.scan_seconds
        while not stop.is_set():
            present = self._scan()
            if present == before or waited >= _LONGEST_WAIT_SECONDS:
                self._take_changed(present)
                waited = 0
            before, waited = present, waited + pause
            stop.wait(pause)
