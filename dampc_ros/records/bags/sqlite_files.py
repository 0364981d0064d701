"""The messages of a rosbag2 file in SQLite, with those that a killed recorder left in the write-ahead log."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from dampc_ros.records.bags.topics import BagMessage

_COMPANIONS = ("-wal", "-journal")
_MOST_SKIPPED = 100_000  # unreadable rows one after another, at which a file is given up

_Row = tuple[int, int, int, bytes | None]  # its number, topic, arrival and payload


def companions(path: Path) -> list[Path]:
    """The files that hold what is not yet in the database."""
    return [each for ending in _COMPANIONS if (each := path.with_name(path.name + ending)).is_file()]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """SQLite folds the companions into the database as it opens it, so it gets a copy: a recording never changes."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"{path.resolve().as_uri()}?immutable=1"
        if others := companions(path):
            for file in (path, *others):
                shutil.copyfile(file, Path(folder) / file.name)
            address = (Path(folder) / path.name).as_uri()
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # or a file that is shorter than it says would be refused
            yield database


class SqliteFile:
    """Once its `entries` are read, `count` is that of all its messages, and `losses` says what could not be read."""

    def __init__(self, path: Path) -> None:
        self._path, self.count, self.losses = path, 0, list[str]()

    def _rows(self, database: sqlite3.Connection, topics: Collection[int]) -> Iterator[_Row]:
        """Each with its payload only if that is of the `topics`."""
        payload = f"CASE WHEN topic_id IN ({', '.join(str(int(topic)) for topic in topics)}) THEN data END"
        query, last = f"SELECT id, topic_id, timestamp, {payload} FROM messages", 0
        try:
            for row in database.execute(f"{query} ORDER BY id"):
                last = row[0]
                yield row
        except sqlite3.DatabaseError:
            yield from self._rows_beyond_damage(database, query, last)

    def _rows_beyond_damage(self, database: sqlite3.Connection, query: str, last: int) -> Iterator[_Row]:
        """rosbag2 numbers its rows in order, so each one after the `last` can be asked for by itself."""
        number, lost = last, 0
        while (number := number + 1) <= last + _MOST_SKIPPED:
            with contextlib.suppress(sqlite3.DatabaseError):
                if (row := database.execute(f"{query} WHERE id = ?", (number,)).fetchone()) is None:
                    break
                lost, last = lost + number - last - 1, number
                yield row
        if number > last + _MOST_SKIPPED:
            self.losses.append(f"it is cut off after message {last}, and was read as far as it goes")
        else:
            lost += number - last - 1
        if lost:
            self.losses.append(f"{lost} of its messages are damaged")

    def entries(self, kinds: Collection[str]) -> Iterator[BagMessage]:
        """The file's messages of the types in `kinds`."""
        with _opened(self._path) as database:
            described = database.execute("SELECT id, name, type FROM topics")
            topics = {number: (name, kind) for number, name, kind in described if kind in kinds}
            for _, topic, arrival, payload in self._rows(database, topics):
                self.count += 1
                if payload is not None:
                    yield BagMessage(topics[topic][0], topics[topic][1], False, int(arrival), bytes(payload))
