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
    """Settings by name and results by replicate, each as JSON. Without a path, it is in memory."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._name, self._saved = os.fspath(":memory:" if path is None else path), time.monotonic()
        try:
            self._file = sqlite3.connect(os.path.expanduser(self._name))
        except sqlite3.Error as error:
            raise DataError(f"Cannot open {self._name!r}. Does its folder exist?") from error
        try:
            found = self._file.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            is_ours = {name for (name,) in found} <= set(_TABLES)
            for table, columns in _TABLES.items() if is_ours else ():
                self._file.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            self.settings = self._read("name, value FROM settings")
            self.results = self._read("replicate, result FROM replicates")
        except (sqlite3.Error, ValueError) as error:
            self._file.close()
            raise DataError(
                f"Cannot use {self._name!r} as a checkpoint ({error}). Give another file name."
            ) from error

    def _read(self, what: str) -> dict[Any, Any]:
        return {key: json.loads(text) for key, text in self._file.execute(f"SELECT {what}")}

    def require(self, settings: Mapping[str, Any]) -> None:
        """Record the settings of a new study, or refuse those that differ from the stored ones."""
        texts = {name: json.dumps(value) for name, value in settings.items()}
        for name in {*texts, *self.settings} if self.results else ():
            stored = json.dumps(self.settings.get(name))
            if stored != texts.get(name):
                raise self.refusal(f"{name} was {stored}, and is now {texts.get(name)}")
        with self._file:
            self._file.execute("DELETE FROM settings")
            self._file.executemany("INSERT INTO settings VALUES (?, ?)", texts.items())

    def refusal(self, difference: str) -> DataError:
        return DataError(
            f"The checkpoint {self._name!r} belongs to a study with other settings: {difference}. "
            "Restore the settings, or give another file name."
        )

    def add(self, replicate: int, result: Any) -> None:
        text = json.dumps(result, allow_nan=False)
        self.results[replicate] = json.loads(text)
        self._file.execute("INSERT OR IGNORE INTO replicates VALUES (?, ?)", (replicate, text))
        if time.monotonic() - self._saved > 1:  # A commit costs more than a quick replicate.
            self._file.commit()
            self._saved = time.monotonic()

    def close(self) -> None:
        self._file.commit()
        self._file.close()
