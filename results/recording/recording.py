"""Reads run.mcap: every record of a run, as msgpack, in simulated time."""

import contextlib
import io
import json
import struct
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import msgspec
from mcap import records as mcap
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader, get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC
from zstandard import ZstdError

from skycell.protocol import codec
from skycell.protocol.records import CHANNELS, RECORDED, Opening
from skycell.results.folder.summary import COMPACT_FORMAT as SUMMARY_FORMAT
from skycell.results.recording.mcap_writer import MESSAGE_HEAD, RECORD_HEAD_BYTES
from skycell.results.recording.packed_walks import PACKED_FIELDS, Walks
from skycell.sim.basics.errors import InputError
from skycell.sim.world.stored_world import COMPACT_FORMAT, FORMAT, unpack_world

NAME = "run.mcap"
FOLLOW_SECONDS = 0.05  # between two looks at a file that is still growing
RECORD_HEAD = struct.Struct("<BQH")  # its kind, its length, and for a message or a channel, the channel's id


class Recording:
    """A run folder's recording, whole or cut off by a kill."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / NAME
        status = _check_folder(folder)
        with self._path.open("rb") as file:
            file.seek(max(self._path.stat().st_size - len(MCAP0_MAGIC), 0))
            self.whole = file.read() == MCAP0_MAGIC  # or else its run was killed, or is still going on
        if status == "finished" and not self.whole:
            raise InputError(f"{self._path} is damaged: it is cut short, though its run finished; copy it again")
        first = next(self._stored(None), None)
        fields = codec.unpack(first[1]) if first and first[0] == CHANNELS[Opening] else None
        if first is None or not isinstance(fields, dict):
            raise InputError(f"{self._path} is not a skycell recording, or was cut off before the run began")
        if fields.get("format") not in (FORMAT, COMPACT_FORMAT):
            raise InputError(
                f"{self._path} has format {fields.get('format')}, from a newer skycell; upgrade to read it"
            )
        try:
            opening = codec.decode(first[1], [Opening])
            self.world, self.version = unpack_world(opening), str(opening.skycell)
        except ValueError as error:
            raise InputError(f"{self._path} has a damaged opening record: {error}") from None

    def records(self, channels: Collection[str] | None = None, follow: bool = False) -> Iterator[Any]:
        """In the order in which they were made; only those of these channels, if any are given.

        With `follow`, it waits at the file's end for more, until the run closes it.
        """
        for channel, data in self.messages(channels, follow):
            if channel != CHANNELS[Opening]:
                try:
                    yield codec.decode(data, RECORDED)
                except codec.ProtocolError as error:
                    raise InputError(f"{self._path} has a damaged record on {channel}: {error}") from None

    def messages(self, wanted: Collection[str] | None, follow: bool = False) -> Iterator[tuple[str, bytes]]:
        """Each one's channel, and its record as it was encoded."""
        if self.world.scenario.record != "compact" or (wanted is not None and PACKED_FIELDS.keys().isdisjoint(wanted)):
            return self._stored(wanted, follow)
        return self._unpacked(wanted, follow)

    def _unpacked(self, wanted: Collection[str] | None, follow: bool) -> Iterator[tuple[str, bytes]]:
        walks = Walks(self.world.scenario.users.count)
        for channel, data in self._stored(None if wanted is None else {*wanted, *PACKED_FIELDS}, follow):
            try:
                record = walks.unpack(channel, data)
            except (ValueError, LookupError, TypeError, msgspec.DecodeError) as error:
                raise InputError(f"{self._path} has a damaged record on {channel}: {error}") from None
            if wanted is None or channel in wanted:
                yield channel, record

    def _stored(self, wanted: Collection[str] | None, follow: bool = False) -> Iterator[tuple[str, bytes]]:
        names: dict[int, str | None] = {}  # None for a channel that is not wanted
        with io.BufferedReader(_Growing(self._path) if follow else io.FileIO(self._path)) as file:
            try:
                for item in StreamReader(file, validate_crcs=True, emit_chunks=True).records:
                    if isinstance(item, mcap.Chunk):
                        yield from _messages_in(item, names, wanted)
                    elif isinstance(item, mcap.Channel):
                        names[item.id] = item.topic if wanted is None or item.topic in wanted else None
                    elif isinstance(item, mcap.Message) and (name := names[item.channel_id]):
                        yield name, item.data
            except (McapError, struct.error, ZstdError, RuntimeError, ValueError, LookupError) as error:
                if file.read(1):  # only a file's end can have been cut off
                    raise InputError(f"{self._path} is damaged, or is not MCAP: {error}") from None


class _Growing(io.FileIO):
    def readinto(self, buffer: Any) -> int:
        while not (count := super().readinto(buffer)):
            time.sleep(FOLLOW_SECONDS)
        return count


def _messages_in(
    chunk: mcap.Chunk, names: dict[int, str | None], wanted: Collection[str] | None
) -> Iterator[tuple[str, bytes]]:
    """Ten times as fast as mcap's own way, which makes an object of every message, wanted or not."""
    stream, size = get_chunk_data_stream(chunk, validate_crc=True)
    data, place = stream.read(size), 0
    while place < size:
        opcode, length, channel = RECORD_HEAD.unpack_from(data, place)
        begin, place = place, place + RECORD_HEAD_BYTES + length
        if opcode == Opcode.MESSAGE and (name := names[channel]):
            yield name, data[begin + MESSAGE_HEAD.size : place]
        elif opcode == Opcode.CHANNEL:
            topic = mcap.Channel.read(ReadDataStream(io.BytesIO(data[begin + RECORD_HEAD_BYTES : place]))).topic
            names[channel] = topic if wanted is None or topic in wanted else None


def _check_folder(folder: Path) -> str | None:
    """Returns the status in its summary, if it has one."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the run folder that holds {NAME}")
    version, status = SUMMARY_FORMAT, None
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        version, status = int(summary["format"]), summary.get("status")
    if version > SUMMARY_FORMAT:
        raise InputError(f"{folder} has format {version}, from a newer skycell; upgrade to read it")
    if not (folder / NAME).is_file():
        unrecorded = (folder / "summary.json").is_file()
        raise InputError(
            f"{folder} has no {NAME}: " + ("it was run with recording off" if unrecorded else "it is not a run folder")
        )
    return status
