"""Rows of bits of which few words are set, as for a large site: only those words are kept."""

from typing import NamedTuple

import numpy as np

from skycell.planning import bits
from skycell.planning.arrays import Indices, Ints, Words, read_only
from skycell.planning.kernel import kernel, lowest_bit


class SparseRows(NamedTuple):
    first: Ints  # where each row's words begin, and then their number
    places: Indices  # of each word within its row, rising
    words: Words

    @classmethod
    def of(cls, packed: Words) -> "SparseRows":
        rows, places = packed.nonzero()
        return cls(rows.searchsorted(np.arange(len(packed) + 1)), places.astype(np.int32), packed[rows, places])

    def dense(self, columns: int, rows: Ints | None = None) -> Words:
        """These rows, or all, packed as usual."""
        rows = np.arange(len(self.first) - 1) if rows is None else rows
        lengths = self.first[rows + 1] - self.first[rows]
        entries = np.arange(lengths.sum()) + np.repeat(self.first[rows] - lengths.cumsum() + lengths, lengths)
        packed = np.zeros((len(rows), bits.words_for(columns)), np.uint64)
        packed[np.repeat(np.arange(len(rows)), lengths), self.places[entries]] = self.words[entries]
        return packed

    def columns(self, rows: Ints, target: Indices) -> tuple[Ints, Indices]:
        """Where each of these rows' columns begin, and the columns: renumbered by `target`, in which -1 drops one."""
        wanted = bits.pack(target[None] >= 0)[0]
        running = np.append(0, np.bitwise_count(self.words & wanted[self.places]).cumsum(dtype=np.int64))
        first = np.append(0, (running[self.first[rows + 1]] - running[self.first[rows]]).cumsum())
        columns = np.empty(first[-1], np.int32)
        source = SparseRows(read_only(self.first), read_only(self.places), read_only(self.words))
        _list_columns(source, rows, wanted, target, columns)
        return first, columns


@kernel
def _list_columns(sparse: SparseRows, rows: Ints, wanted: Words, target: Indices, columns: Indices) -> None:
    count = 0
    for row in rows:
        for entry in range(sparse.first[row], sparse.first[row + 1]):
            left = sparse.words[entry] & wanted[sparse.places[entry]]
            while left:
                columns[count] = target[64 * sparse.places[entry] + lowest_bit(left)]
                count += 1
                left &= left - np.uint64(1)
