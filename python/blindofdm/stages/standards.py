"""A standard's decoder as a stage: samples in, the bytes of its file out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..standards.decoder import StandardDecoder
from .stage import Output, Stage, Tag


class StandardDecoding(Stage):
    """`to_bytes` is given all that the decoder returns. The output begins with an `opening`."""

    def __init__(
        self, decoder: StandardDecoder[Any], to_bytes: Callable[[Any], bytes], opening: bytes = b""
    ) -> None:
        self.decoder, self._to_bytes, self._opening = decoder, to_bytes, opening

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return self._outputs(self.decoder.push(items))

    def finish(self) -> list[Output]:
        return self._outputs(self.decoder.finish())

    def _outputs(self, decoded: Any) -> list[Output]:
        data, self._opening = self._opening + self._to_bytes(decoded), b""
        return [Output(np.frombuffer(data, np.uint8)[None])]

    def place(self, offset: int) -> None:
        return None
