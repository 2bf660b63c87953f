"""A checkpoint inside a block: the draws that a user's function has returned so far.

A search is a pure function of its seed and those draws, so replaying them resumes any method exactly.
Format 1 is the header, then for each job its seed, a checksum of its θ, its rows and columns, a
checksum of all these and the values, and the values as little-endian doubles.
"""

import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from sacli.problems.simulators.jobs import Job

HEADER = b"sacli journal 1\n"
FLUSH_SECONDS = 0.1
_HEAD, _SUM = struct.Struct("<QIII"), struct.Struct("<I")


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        path.touch()
        self._file = path.open("r+b")
        self._replaying = self._file.read(len(HEADER)) == HEADER
        self._flushed = 0.0
        if not self._replaying:
            self._cut(0)
            self._file.write(HEADER)

    def replay(self, jobs: list[Job]) -> Iterator[Array]:
        """The stored draws of the first jobs. A torn or foreign record ends the replay."""
        for job in jobs if self._replaying else ():
            at = self._file.tell()
            head = self._file.read(_HEAD.size + _SUM.size)
            if len(head) == _HEAD.size + _SUM.size:
                seed, theta, rows, columns = _HEAD.unpack_from(head)
                if (seed, theta, rows) == (job.seed, zlib.crc32(job.theta.tobytes()), job.size) and columns < 10**5:
                    body = self._file.read(8 * rows * columns)
                    if _SUM.pack(zlib.crc32(head[: _HEAD.size] + body)) == head[_HEAD.size :]:
                        yield np.frombuffer(body, "<f8").reshape(rows, columns)
                        continue
            self._replaying = False
            self._cut(at)
            return

    def add(self, job: Job, values: Array) -> None:
        head = _HEAD.pack(job.seed, zlib.crc32(job.theta.tobytes()), *values.shape)
        body = values.astype("<f8", copy=False).tobytes()
        self._file.write(head + _SUM.pack(zlib.crc32(head + body)) + body)
        if (now := time.monotonic()) - self._flushed > FLUSH_SECONDS:
            self._file.flush()
            self._flushed = now

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, what was flushed before still serves
            self._file.close()
        if self._path.stat().st_size <= len(HEADER):
            self._path.unlink()

    def _cut(self, at: int) -> None:
        self._file.seek(at)
        self._file.truncate()
