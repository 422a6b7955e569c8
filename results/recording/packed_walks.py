"""Users' positions in a compact recording: each is stored as its difference from a guess, and comes back bit for bit.

Most users stand still, go straight on, or turn and take a step as long as their last. The guesses use only arithmetic
that every processor rounds alike. A step's reports and its ground truth share one memory of where each user was last,
so whichever comes second takes next to no room.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from skycell.protocol import codec
from skycell.protocol.records import CHANNELS, Scored
from skycell.protocol.topics import Reports, pack_payload
from skycell.sim.basics.arrays import Floats, Ints

STEPS, REPORTS = CHANNELS[Scored], "/reports"
PACKED_FIELDS = {STEPS: "users", REPORTS: "payload"}
STILL, STRAIGHT, NORTHWARD, SOUTHWARD = range(4)
ON_COURSE = 1e-6  # metres


@dataclass(frozen=True)
class Packed:
    gaps: bytes  # int32: from each user's id to the next, starting at -1
    kinds: bytes  # uint8: how each has moved
    misses: bytes  # for each who has: by how much its x and its y differ from the guess, as in `_spread`
    checksum: int  # CRC-32 of the positions


class Walks:
    """Records must be unpacked in the order in which they were packed, and none may be left out."""

    def __init__(self, users: int) -> None:
        self._places, self._moves = np.zeros((2, users)), np.zeros((2, users))

    def pack(self, channel: str, record: bytes) -> bytes:
        """A record with the field `packed` in place of its positions, if it has any."""
        if channel not in PACKED_FIELDS:
            return record
        fields = msgspec.msgpack.decode(record)
        plain = fields.pop(PACKED_FIELDS[channel])
        if channel == STEPS:
            users, positions = np.arange(self._places.shape[1]), plain
        else:
            reports = codec.unpack(plain, Reports)
            if pack_payload("reports", reports) != plain:  # another program's way to write them
                return record
            users, positions = reports.users.astype(np.int64), reports.xy
        return msgspec.msgpack.encode(fields | {"packed": self._pack(users, positions)})

    def unpack(self, channel: str, record: bytes) -> bytes:
        """Raises ValueError, LookupError or TypeError for a damaged one."""
        if channel not in PACKED_FIELDS or "packed" not in (fields := msgspec.msgpack.decode(record)):
            return record
        users, positions = self._unpack(Packed(**fields.pop("packed")))
        plain = positions if channel == STEPS else pack_payload("reports", Reports(users.tobytes(), positions))
        return msgspec.msgpack.encode(fields | {PACKED_FIELDS[channel]: plain})

    @np.errstate(all="ignore")
    def _pack(self, users: Ints, positions: bytes) -> Packed:
        new = np.frombuffer(positions, "<f8").reshape(-1, 2).T.copy()
        moved = (_bits(new) != _bits(self._places.take(users, axis=1))).any(axis=0)
        new, movers = new.compress(moved, axis=1), users[moved]
        old, move = self._places.take(movers, axis=1), self._moves.take(movers, axis=1)
        straight = (np.abs(new - old - move) < ON_COURSE).all(axis=0)
        kinds = np.zeros(len(users), np.uint8)
        kinds[moved] = how = np.where(straight, STRAIGHT, np.where(new[1] < old[1], SOUTHWARD, NORTHWARD))
        misses = _bits(new) - np.stack([_guess_x(old, move, how), _guess_y(old, move, how, new[0])])
        self._remember(movers, old, new)
        gaps = np.diff(users, prepend=-1).astype("<i4")
        return Packed(gaps.tobytes(), kinds.tobytes(), _spread(misses), zlib.crc32(positions))

    @np.errstate(all="ignore")
    def _unpack(self, packed: Packed) -> tuple[NDArray[np.int32], bytes]:
        users, kinds = np.frombuffer(packed.gaps, "<i4").cumsum() - 1, np.frombuffer(packed.kinds, np.uint8)
        movers, how, misses = users[kinds != STILL], kinds[kinds != STILL], _gather(packed.misses)
        old, move = self._places.take(movers, axis=1), self._moves.take(movers, axis=1)
        x = (_guess_x(old, move, how) + misses[0]).view(np.float64)
        y = (_guess_y(old, move, how, x) + misses[1]).view(np.float64)
        self._remember(movers, old, np.stack([x, y]))
        positions = np.column_stack(tuple(self._places.take(users, axis=1))).tobytes()
        if zlib.crc32(positions) != packed.checksum:
            raise ValueError("the users' positions do not match their checksum")
        return users.astype("<i4"), positions

    def _remember(self, users: Ints, old: Floats, new: Floats) -> None:
        for axis in (0, 1):
            self._places[axis, users], self._moves[axis, users] = new[axis], new[axis] - old[axis]


def _guess_x(old: Floats, move: Floats, how: NDArray[Any]) -> Ints:
    return _guess(old[0] + np.where(how == STRAIGHT, move[0], 0))


def _guess_y(old: Floats, move: Floats, how: NDArray[Any], x: Floats) -> Ints:
    along = x - old[0]
    across = np.sqrt(np.maximum(move[0] * move[0] + move[1] * move[1] - along * along, 0))
    return _guess(old[1] + np.where(how == STRAIGHT, move[1], np.where(how == NORTHWARD, across, -across)))


def _guess(values: Floats) -> Ints:
    """Processors differ in the bits of a NaN that they make."""
    return _bits(np.where(np.isfinite(values), values, 0))


def _bits(values: Floats) -> Ints:
    return values.view(np.int64)


def _spread(misses: Ints) -> bytes:
    """All the first bytes of x, then all the second, and so on, with the sign in the lowest bit. zstd likes that."""
    unsigned = (misses << 1) ^ (misses >> 63)
    return unsigned.view(np.uint8).reshape(2, -1, 8).transpose(0, 2, 1).tobytes()


def _gather(spread: bytes) -> Ints:
    unsigned = np.frombuffer(spread, np.uint8).reshape(2, 8, -1).transpose(0, 2, 1).copy().view(np.uint64)[..., 0]
    misses: Ints = (unsigned >> 1).view(np.int64) ^ -(unsigned & 1).view(np.int64)
    return misses
