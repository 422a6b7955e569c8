"""Rows of bits: column v is bit v % 64 of word v // 64."""

import numpy as np

from skycell.planning.arrays import Bools, Ints, Words, read_only
from skycell.planning.kernel import kernel, lowest_bit


def words_for(columns: int) -> int:
    return -(-columns // 64)


def pack(matrix: Bools) -> Words:
    packed = np.zeros((len(matrix), 8 * words_for(matrix.shape[1])), np.uint8)
    packed[:, : -(-matrix.shape[1] // 8)] = np.packbits(matrix, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack(words: Words, columns: int) -> Bools:
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=columns, bitorder="little").view(np.bool_)


def select(words: Words, rows: Ints, columns: Ints) -> Words:
    """These rows, with these columns in this order, without unpacking them."""
    target = np.full(64 * words.shape[1], -1)
    target[columns] = np.arange(len(columns))
    selected = np.zeros((len(rows), words_for(len(columns))), np.uint64)
    _move_bits(read_only(words), rows, pack(target[None] >= 0)[0], target, selected)
    return selected


@kernel
def _move_bits(words: Words, rows: Ints, wanted: Words, target: Ints, selected: Words) -> None:
    for row in range(len(rows)):
        for word in range(len(wanted)):
            bits = words[rows[row], word] & wanted[word]
            while bits:
                column = np.uint64(target[64 * word + lowest_bit(bits)])
                selected[row, column >> np.uint64(6)] |= np.uint64(1) << (column & np.uint64(63))
                bits &= bits - np.uint64(1)
