"""Which cascades go into the next chunk.

A cascade depends on its address alone, so chunks can be cut by the clock and run anywhere, again
if need be, without changing a bit of the result.
"""

import time
from collections import deque
from collections.abc import Iterable

from gridcascade.execution.worker import Chunk
from gridcascade.sampling.tables import Span

MAX_CHUNK = 100_000


class Plan:
    """Hands out spans that take about a second; longer in a long run, to keep files few."""

    def __init__(self, spans: Iterable[Span], step: int = 1) -> None:
        """Each is a multiple of `step` long."""
        self.spans = deque(spans)
        self._step = step
        self._size = 4
        self._began = time.monotonic()
        self._observed = 0

    @property
    def has_pace(self) -> bool:
        """Whether the last chunk's time tells the rest's. The first are tiny, and load code."""
        return self._observed > 2

    def next(self, workers: int) -> Span:
        size = self._size
        if workers > 1:  # Towards the end spans shrink, so that all workers finish together.
            share = sum(span.size for span in self.spans) // workers
            size = min(size, max(share, size // 8, 1))
        size = max(size // self._step, 1) * self._step
        point, start, stop = self.spans.popleft()
        if start + size < stop:
            self.spans.appendleft(Span(point, start + size, stop))
        return Span(point, start, min(start + size, stop))

    def observe(self, chunk: Chunk) -> None:
        self._observed += 1
        elapsed_s = time.monotonic() - self._began
        target_s = min(max(1.0, elapsed_s / 50), 60.0)
        growth = min(target_s / max(chunk.seconds, 1e-6), 16)
        self._size = min(max(int(chunk.span.size * growth), 1), MAX_CHUNK)
