"""A study's finished replicates, in SQLite, which an interruption cannot leave half written."""

import json
import os
import sqlite3
import time
from collections.abc import Mapping
from typing import Any

from pymc_capture.errors import DataError

_TABLES = {
    "settings": "name TEXT PRIMARY KEY, value TEXT NOT NULL",
    "replicates": "replicate INTEGER PRIMARY KEY, result TEXT NOT NULL",
}


class Checkpoint:
    """The store of a study's settings, by name, and its results, by replicate number.

    Each value is kept as JSON. Without a path, the database is in memory.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._name = os.fspath(":memory:" if path is None else path)
        self._last_commit = time.monotonic()
        try:
            self._database = sqlite3.connect(os.path.expanduser(self._name))
        except sqlite3.Error as error:
            raise DataError(f"Cannot open {self._name!r}. Does its folder exist?") from error
        try:
            existing = self._database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            # Add no tables to a database that has another purpose. Reading it fails below.
            if {name for (name,) in existing} <= set(_TABLES):
                for table, columns in _TABLES.items():
                    self._database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            self.settings = self._read("name, value FROM settings")
            self.results = self._read("replicate, result FROM replicates")
        except (sqlite3.Error, ValueError) as error:
            self._database.close()
            raise DataError(
                f"Cannot use {self._name!r} as a checkpoint ({error}). Give another file name."
            ) from error

    def _read(self, selection: str) -> dict[Any, Any]:
        """Select a column of keys and a column of JSON, as a dict of decoded values."""
        return {
            key: json.loads(text) for key, text in self._database.execute(f"SELECT {selection}")
        }

    def require(self, settings: Mapping[str, Any]) -> None:
        """Record the settings of a new study, or refuse those that differ from the stored ones."""
        texts = {name: json.dumps(value) for name, value in settings.items()}
        if self.results:  # Until a replicate has finished, the settings are free to change.
            for name in {*texts, *self.settings}:
                stored = json.dumps(self.settings.get(name))
                if stored != texts.get(name):
                    raise self.refusal(f"{name} was {stored}, and is now {texts.get(name)}")
        with self._database:
            self._database.execute("DELETE FROM settings")
            self._database.executemany("INSERT INTO settings VALUES (?, ?)", texts.items())

    def refusal(self, difference: str) -> DataError:
        """The error to raise when the checkpoint belongs to another study."""
        return DataError(
            f"The checkpoint {self._name!r} belongs to a study with other settings: {difference}. "
            "Restore the settings, or give another file name."
        )

    def add(self, replicate: int, result: Any) -> None:
        """Store a finished replicate. The file is committed at most once a second."""
        text = json.dumps(result, allow_nan=False)
        # Reading the JSON back makes a fresh result identical to one loaded from the file.
        self.results[replicate] = json.loads(text)
        self._database.execute("INSERT OR IGNORE INTO replicates VALUES (?, ?)", (replicate, text))
        if time.monotonic() - self._last_commit > 1:  # A commit costs more than a quick replicate.
            self._database.commit()
            self._last_commit = time.monotonic()

    def close(self) -> None:
        self._database.commit()
        self._database.close()
