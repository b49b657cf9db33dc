"""Dagster's SQLite event log, with its connections kept open.

Dagster makes a new engine, and so compiles its SQL again, for every statement. That is most of
what it costs to record an asset's date. The files are the same, so the UI reads them as ever.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

import sqlalchemy as db
from dagster._core.storage.event_log.sqlite.sqlite_event_log import (
    INDEX_SHARD_NAME,
    SqliteEventLogStorage,
)

_BUSY_SECONDS = 60


class ConnectedEventLog(SqliteEventLogStorage):
    """Holds one connection to the index of all runs, and one to the log of the latest run."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, db.Engine] = {}
        self._engines_lock = threading.Lock()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(inst_data=inst_data, **config_value)

    def index_connection(self) -> AbstractContextManager[db.Connection]:
        return self.run_connection(INDEX_SHARD_NAME)

    @contextmanager
    def run_connection(self, run_id: str | None = None) -> Iterator[db.Connection]:
        with self._engines_lock:
            engine = self._engine(str(run_id))
        with engine.begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        with self.index_connection() as connection:
            return connection.dialect.has_table(connection, table_name)

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()

    def _engine(self, shard: str) -> db.Engine:
        if shard not in self._engines:
            for finished in self._engines.keys() - {INDEX_SHARD_NAME}:
                self._engines.pop(finished).dispose()
            with super().run_connection(shard):  # creates the shard's tables
                pass
            engine = db.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_SECONDS}
            )
            # With a write-ahead log, a power cut can then lose the last events but not the file.
            db.event.listen(engine, "connect", lambda raw, _: raw.execute("pragma synchronous = 1"))
            self._engines[shard] = engine
        return self._engines[shard]
