"""The SQLite file under a store: its transactions and its checksummed records."""

import json
import os
import sqlite3
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bayes_aetc.errors import InputError
from bayes_aetc.storage.lock import WriterLock
from bayes_aetc.storage.version1 import APPLICATION_ID, SCHEMA, checksum
from bayes_aetc.storage.version2 import FORMAT_VERSION, MIGRATION, Encoded

# The column that holds a record's bytes, where a table has one.
_BYTES = {"runs": "outputs", "inputs": "data", "answers": "data", "parts": "data"}
_PART_BYTES = 2**26
_LOST = "a record is missing or fails its checksum"


class StoreUnavailable(InputError):
    """The system refused to read or write the file. What the store held before is intact."""


class Database:
    """Records are only ever added, each with a checksum. `version` is 0 for an empty file."""

    def __init__(self, path: Any, writing: bool) -> None:
        self.path, self._writing = _checked_path(path, writing), writing
        self.version = 0
        self._was_refused = False
        self._ends: list[Any] = []
        self._open()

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
                ends = self._last_records()
            self._ends = ends

    def check_writable(self) -> None:
        """SQLite opens a read-only file in silence, and would refuse only the first run made."""
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            try:
                self._db.execute(f"PRAGMA user_version = {self.version}")
            finally:
                self._db.rollback()

    def upgrade(self) -> None:
        """Bring an empty or older file to the present format. Call it in a transaction."""
        statements = {0: (*SCHEMA, *MIGRATION), 1: MIGRATION}.get(self.version, ())
        for statement in statements:
            self._db.execute(statement)
        self.version = FORMAT_VERSION

    def append(self, table: str, facts: dict[str, Any], blob: bytes = b"") -> None:
        with self.transaction():
            size = min(_PART_BYTES, self._db.getlimit(sqlite3.SQLITE_LIMIT_LENGTH) // 2)
            if starts := range(size, len(blob), size):
                facts = facts | {"parts": [self.count("parts") + 1, len(starts)]}
            for start in starts:
                self.append("parts", {}, blob[start : start + size])
            text = json.dumps(facts)
            crc = checksum(text, blob[:size])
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

    def _open(self) -> None:
        opened = ExitStack()
        self.close = weakref.finalize(self, opened.close)
        try:
            with self._explained():
                if self._writing:
                    opened.callback(WriterLock(self.path).release)
                self._db = self._connect(self.path, "rwc" if self._writing else "rw", timeout=60)
                opened.callback(self._db.close)
                self.version = self._check_format()
        except BaseException:
            self.close()
            raise

    def _reopen(self) -> None:
        """A study that the disk stopped may hold runs that the file lacks. So it can take the file
        up again, unless another study has written to it since."""
        if self._was_refused and self.path.exists():
            self._open()
            with self._explained():
                if self._last_records() == self._ends:
                    return
            self.close()
        raise InputError(
            f"This study has closed its store. Repeat the call with store={str(self.path)!r} "
            "to carry on."
        )

    def _last_records(self) -> list[Any]:
        query = "SELECT max(id), crc FROM {}"
        tables = ("study", "steps", "runs") if self.version else ()
        return [self._db.execute(query.format(table)).fetchone() for table in tables]

    def _check_format(self) -> int:
        """The format version; refuses anything but a store that this release can read."""
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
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
            self._reopen()
        try:
            yield
        except OSError as error:
            raise self._refused("", error) from error
        except UnicodeDecodeError as error:
            raise self.damaged("its text is garbled") from error
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
            if code == "SQLITE_NOTADB":
                raise InputError(
                    f"{self.path} is not a bayes-aetc store, or is damaged. It was left as it is."
                ) from None
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise self.damaged(str(error)) from None
            raise self._refused(code, error) from error

    def _refused(self, code: str, error: Exception) -> StoreUnavailable:
        self._was_refused = True
        return StoreUnavailable(
            f"The store {self.path} cannot be used: {_obstacle(self.path, code) or error}. Any "
            "runs in it are safe, and the same call carries on once that is mended."
        )


def _obstacle(path: Path, code: str) -> str | None:
    """What caused the error with this `code`. SQLite does not pass the system's reason on."""

    def allows(place: Path, mode: int) -> bool:
        return os.access(place, mode, effective_ids=os.access in os.supports_effective_ids)

    if code.startswith("SQLITE_BUSY"):
        return "another program has kept it locked for a minute"
    if code == "SQLITE_READONLY_DBMOVED" or not path.parent.exists():
        return "it was moved or deleted while the study had it open"
    if path.exists() and not allows(path, os.R_OK):
        return "there is no permission to read it"
    if not allows(path.parent, os.W_OK):
        return "its folder is read-only (no permission to write there)"
    if code.startswith("SQLITE_READONLY") and path.exists() and not allows(path, os.W_OK):
        return "the file is read-only (no permission to write to it)"
    if code == "SQLITE_FULL":
        return "the disk is full (no space is left)"
    try:  # no room for one more file shows only as a journal that cannot be opened
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        return f"no file can be made beside it ({error.strerror})"
    if code != "SQLITE_IOERR_WRITE":
        return None
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            return f"it would pass the file size limit of {limit:,} bytes (see ulimit -f)"
    return "a write failed, as when a disk quota is used up or the disk has a fault"


def _checked_path(given: Any, writing: bool) -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"store must be a file path; got {given!r}.")
    path = Path(given).expanduser().resolve()
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"The store {path} is a folder.")
    except (FileNotFoundError, NotADirectoryError):
        if not writing:
            raise InputError(f"The store {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"The store {path} cannot be reached: {error.strerror}.") from error
    if not path.parent.is_dir():
        raise InputError(f"The folder of the store {path} does not exist.")
    return path
