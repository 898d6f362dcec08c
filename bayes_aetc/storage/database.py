"""The SQLite file under a store: its transactions and its checksummed records."""

import json
import os
import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayes_aetc.errors import InputError
from bayes_aetc.storage.lock import WriterLock
from bayes_aetc.storage.version1 import APPLICATION_ID, SCHEMA, checksum, sealed
from bayes_aetc.storage.version2 import FORMAT_VERSION, MIGRATION, Encoded

# The column that holds a record's bytes, where a table has one.
_BYTES = {"runs": "outputs", "inputs": "data", "answers": "data", "parts": "data"}
_PART_BYTES = 2**26
_LOST = "a record is missing or fails its checksum"


class Database:
    """Records are only ever added, each with a checksum. `version` is 0 for an empty file."""

    def __init__(self, path: Any, writing: bool) -> None:
        self.path = _checked_path(path, writing)
        self._closers: list[Any] = []
        self.close = weakref.finalize(self, _close_all, self._closers)
        try:
            with self._explained():
                if writing:
                    self._closers.append(WriterLock(self.path).release)
                self._db = self._connect(self.path, "rwc" if writing else "rw", timeout=60)
                self._closers.append(self._db.close)
                self.version = self._check_format()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is added inside is kept, or none of it. It may be nested."""
        with self._explained():
            if self._db.in_transaction:
                yield
                return
            with self._db:
                self._db.execute("BEGIN")
                yield

    def upgrade(self) -> None:
        """Bring an empty or older file to the present format. Call it in a transaction."""
        for statement in (*SCHEMA * (self.version < 1), *MIGRATION * (self.version < 2)):
            self._db.execute(statement)
        self.version = FORMAT_VERSION

    def append(self, table: str, facts: dict[str, Any], blob: bytes = b"") -> None:
        with self.transaction():
            size = min(_PART_BYTES, self._db.getlimit(sqlite3.SQLITE_LIMIT_LENGTH) // 2)
            if starts := range(size, len(blob), size):
                facts = facts | {"parts": [self.count("parts") + 1, len(starts)]}
            for start in starts:
                self.append("parts", {}, blob[start : start + size])
            text, crc = sealed(facts, blob[:size])
            values = (text, blob[:size], crc) if table in _BYTES else (text, crc)
            self._db.execute(f"INSERT INTO {table} VALUES (NULL{', ?' * len(values)})", values)

    def count(self, table: str) -> int:
        with self._explained():
            return self._db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0

    def flagged(self, table: str, key: str) -> list[int]:
        """The ids of the records in which `key` is true."""
        query = f"SELECT id FROM {table} WHERE instr(json, ?) ORDER BY id"
        with self._explained():
            return [at for (at,) in self._db.execute(query, (f'"{key}": true',))]

    def read(self, table: str, first: int = 1, last: int | None = None) -> Iterator[Encoded]:
        """The records with ids from `first` to `last`, by default all of them."""
        last, found = self.count(table) if last is None else last, first - 1
        data = _BYTES.get(table, "x''")
        query = f"SELECT id, json, {data}, crc FROM {table} WHERE id BETWEEN ? AND ? ORDER BY id"
        with self._explained():
            for at, text, blob, crc in self._db.execute(query, (first, last)):
                typed, found = isinstance(text, str) and isinstance(blob, bytes), found + 1
                if at != found or not typed or checksum(text, blob) != crc:
                    raise self.damaged(_LOST)
                facts = json.loads(text)
                if "parts" in facts:
                    start, count = facts.pop("parts")
                    rest = [part for _, part in self.read("parts", start, start + count - 1)]
                    blob = b"".join([blob, *rest])
                yield facts, blob
        if found < last:
            raise self.damaged(_LOST)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read one consistent state, even while a study is writing."""
        with self.transaction():
            self.version = self._check_format()  # a writer may have migrated it meanwhile
            if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self.damaged(" ".join(verdict.split()))
            yield

    def damaged(self, cause: str) -> InputError:
        return InputError(f"The store {self.path} is damaged ({cause}). It was left as it is.")

    def _check_format(self) -> int:
        """The format version; refuses anything but a store that this release can read."""
        application, version, tables = (
            self._db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if not (application or version or tables) and self.path.stat().st_size != 1:
            return 0
        if application != APPLICATION_ID or version < 1:
            raise InputError(f"{self.path} is not a bayes-aetc store. It was left as it is.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"The store {self.path} has format version {version}, which is newer than this "
                f"release reads ({FORMAT_VERSION}). Upgrade bayes-aetc."
            )
        return int(version)

    @staticmethod
    def _connect(path: Path, mode: str, timeout: float) -> sqlite3.Connection:
        return sqlite3.connect(
            f"{path.as_uri()}?mode={mode}",
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
            uri=True,
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if not self.close.alive:
            raise InputError(
                f"This study has closed its store. Repeat the call with store={str(self.path)!r} "
                "to carry on."
            )
        try:
            yield
        except UnicodeDecodeError as error:
            raise self.damaged("its text is garbled") from error
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
            if code == "SQLITE_NOTADB":
                message = (
                    f"{self.path} is not a bayes-aetc store, or is damaged. It was left as it is."
                )
                raise InputError(message) from None
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise self.damaged(str(error)) from None
            raise InputError(f"The store {self.path} cannot be used: {error}.") from error
        except OSError as error:
            raise InputError(f"The store {self.path} cannot be used: {error}.") from error


def _checked_path(given: Any, writing: bool) -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"store must be a file path; got {given!r}.")
    path = Path(given).expanduser().resolve()
    if path.is_dir():
        raise InputError(f"The store {path} is a folder.")
    if not writing and not path.exists():
        raise InputError(f"The store {path} does not exist.")
    if not path.parent.is_dir():
        raise InputError(f"The folder of the store {path} does not exist.")
    return path


def _close_all(closers: list[Any]) -> None:
    for close in reversed(closers):
        with suppress(OSError):
            close()
