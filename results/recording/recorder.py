"""Writes run.mcap as the run goes."""

import threading
import time
from pathlib import Path

from skycell.protocol.encoded import Encoded
from skycell.protocol.records import CHANNELS, Closing, Scored
from skycell.results.folder.locks import hold_lock
from skycell.results.recording.mcap_writer import McapWriter
from skycell.results.recording.packed_walks import Walks
from skycell.results.recording.recording import NAME
from skycell.sim.world.stored_world import pack_world
from skycell.sim.world.world import World

# A chunk ends with a step where it can, so that the step's reports are in the same one. Otherwise it ends at the limit.
USUAL_SECONDS, USUAL_BYTES = 0.15, 12 << 20
MOST_SECONDS, MOST_BYTES = 0.3, 96 << 20


class Recorder:
    """A thread flushes it, so that even a run that stalls and is then killed has all but its last moment on disk."""

    def __init__(self, folder: Path, world: World) -> None:
        self._file = (folder / NAME).open("xb")
        hold_lock(self._file)
        self._writer = McapWriter(self._file, "msgpack")
        self._now, self._chunk_began = 0, 0.0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._trouble: OSError | None = None
        self._walks = Walks(world.scenario.users.count) if world.scenario.record == "compact" else None
        self.add(Encoded.of(pack_world(world)))
        self._writer.flush()
        self._flusher = threading.Thread(target=self._flush_often, daemon=True)
        self._flusher.start()

    def add(self, record: Encoded) -> None:
        """MCAP has no negative times, so the unscored period is all at 0. The records hold the true ones."""
        logged = self._now if record.time is None else max(record.time, 0)
        self._now, writer = max(self._now, logged), self._writer
        assert record.channel is not None
        walks, self._walks = self._walks, None  # if this record is lost, as to Ctrl-C, no later one may build on it
        data = walks.pack(record.channel, record.data) if walks else record.data
        with self._lock:
            if self._trouble is not None:
                raise self._trouble
            if not writer.waiting:
                self._chunk_began = time.monotonic()
            writer.add(record.channel, logged, data)
            if writer.waiting > MOST_BYTES or (
                record.channel == CHANNELS[Scored] and (writer.waiting > USUAL_BYTES or self._age() > USUAL_SECONDS)
            ):
                writer.flush()
        self._walks = walks

    def close(self, closing: Closing) -> None:
        self._closing.set()
        self._flusher.join()
        with self._file:
            self.add(Encoded.of(closing))
            self._writer.finish()

    def _age(self) -> float:
        return time.monotonic() - self._chunk_began if self._writer.waiting else 0

    def _flush_often(self) -> None:
        while self._trouble is None and not self._closing.wait(MOST_SECONDS - self._age()):
            with self._lock:
                try:
                    if self._age() >= MOST_SECONDS:
                        self._writer.flush()
                except OSError as error:
                    self._trouble = error
