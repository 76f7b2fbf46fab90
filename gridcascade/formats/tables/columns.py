"""Long columns, in which few cells differ."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray


class Coded(Sequence[Any]):
    """Row i holds `words[codes[i]]`."""

    def __init__(self, codes: NDArray[np.integer[Any]], words: list[Any]) -> None:
        self.codes = codes
        self.words = words

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Coded":
        if isinstance(cells, Coded):
            return cells
        if isinstance(cells, np.ndarray):
            words, codes = np.unique(cells, return_inverse=True)
            return cls(codes, words.tolist())
        code_of: dict[Any, int] = {}
        codes = np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32)
        return cls(codes, list(code_of))

    def each(self, function: Callable[[Any], Any]) -> "Coded":
        """With the function of each cell, which is worked out once for each word."""
        merged = Coded.of(list(map(function, self.words)))
        return Coded(merged.codes[self.codes], merged.words)

    def beside(self, other: "Coded") -> "Coded":
        """The pairs of cells."""
        pairs = self.codes.astype(np.int64) * len(other.words) + other.codes
        distinct, codes = np.unique(pairs, return_inverse=True)
        places = (column.tolist() for column in np.divmod(distinct, len(other.words)))
        return Coded(codes, [(self.words[a], other.words[b]) for a, b in zip(*places, strict=True)])

    def array(self) -> Any:
        return np.array(self.words)[self.codes]

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[Any]:
        return map(self.words.__getitem__, self.codes.tolist())

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> "Coded": ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return Coded(self.codes[index], self.words)
        return self.words[self.codes[index]]
