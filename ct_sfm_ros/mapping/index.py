"""Which places look like a picture. The index grows with the map, and a look-up's cost is bounded."""

import numpy as np

from ct_sfm_ros.arrays import Array

_TABLES, _DEPTH = 16, 4  # each table is keyed by two of a descriptor's bytes, and keeps its newest entries
_ALIKE_BITS = 56
_FEWEST_VOTES = 4
_BITS = np.unpackbits(np.arange(1 << 16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(axis=1, dtype=np.uint8)


class Index:
    def __init__(self) -> None:
        self._buckets = np.zeros((_TABLES, 1 << 16, _DEPTH), np.int32)  # rows of `_keys`; row 0 is nothing
        self._keys, self._places = np.zeros((1024, _TABLES), np.uint16), np.zeros(1024, np.int32)
        self._count = 1

    def add(self, place: int, descriptors: Array) -> None:
        rows, keys, tables = self._count + np.arange(len(descriptors)), _keys(descriptors), np.arange(_TABLES)
        self._count += len(rows)
        if self._count > len(self._places):
            self._keys = np.resize(self._keys, (2 * self._count, _TABLES))
            self._places = np.resize(self._places, 2 * self._count)
        self._keys[rows], self._places[rows] = keys, place
        self._buckets[tables, keys, 1:] = self._buckets[tables, keys, :-1]
        self._buckets[tables, keys, 0] = rows[:, None]

    def forget_from(self, place: int) -> None:
        self._count = 1 + int(np.count_nonzero(self._places[1 : self._count] < place))
        self._buckets[self._buckets >= self._count] = 0

    def alike(self, descriptors: Array, allowed: Array) -> Array:
        """Return those of the places of a mask that share descriptors with a picture, the likeliest first."""
        keys = _keys(descriptors)
        rows = self._buckets[np.arange(_TABLES), keys].reshape(len(keys), -1)
        query, slot = np.nonzero(rows)
        rows = rows[query, slot]
        close = _BITS[self._keys[rows] ^ keys[query]].sum(axis=1) < _ALIKE_BITS
        voters = np.unique(self._places[rows[close]].astype(np.int64) * len(keys) + query[close])
        places, votes = np.unique(voters // len(keys), return_counts=True)
        order = np.argsort(-votes, kind="stable")
        return places[order][(allowed[places] & (votes >= _FEWEST_VOTES))[order]]


def _keys(descriptors: Array) -> Array:
    return np.ascontiguousarray(descriptors).view(np.uint16)
