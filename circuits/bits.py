"""Bit strings packed into 64-bit words: qubit q is bit q % 64 of word q // 64."""

from collections.abc import Sequence

import numpy as np


def word_count(width: int) -> int:
    return max(1, (width + 63) // 64)


def pack(bits: np.ndarray) -> np.ndarray:
    """(rows, width) zeros and ones, qubit 0 first, to (rows, words) uint64."""
    rows, width = bits.shape
    packed = np.zeros((rows, 8 * word_count(width)), np.uint8)
    packed[:, : (width + 7) // 8] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(words: np.ndarray, width: int) -> np.ndarray:
    """(rows, words) uint64 to (rows, width) uint8, qubit 0 first."""
    octets = np.ascontiguousarray(words, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=width, bitorder="little")


def pack_masks(masks: Sequence[int], width: int) -> np.ndarray:
    """Python integers, with bit q for qubit q, to (rows, words) uint64."""
    words = word_count(width)
    octets = bytearray(b"".join(mask.to_bytes(8 * words, "little") for mask in masks))
    return np.frombuffer(octets, "<u8").reshape(len(masks), words)


def to_mask(words: np.ndarray) -> int:
    """One row of words as a Python integer."""
    return int.from_bytes(np.ascontiguousarray(words, "<u8").tobytes(), "little")


def set_bits(mask: int) -> list[int]:
    """The positions of the ones, ascending."""
    positions = []
    while mask:
        lowest = mask & -mask
        positions.append(lowest.bit_length() - 1)
        mask ^= lowest
    return positions
