"""Many records' bytes in one array, so that the scanner reads them with no object made for each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, overload


class Texts(Sequence[bytes]):
    """Each text lies in `joined`, from one of `starts` to one of `ends`, and a zero byte follows it."""

    def __init__(self, joined: Any, starts: Any, ends: Any) -> None:
        self.joined = joined
        self.starts = starts
        self.ends = ends

    @classmethod
    def of(cls, raws: Sequence[bytes]) -> "Texts":
        import numpy as np

        if isinstance(raws, Texts):
            return raws
        starts = np.zeros(len(raws) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, raws), np.int64, len(raws)) + 1, out=starts[1:])
        return cls(np.frombuffer(bytearray(b"\0").join([*raws, b""]), np.uint8), starts[:-1], starts[1:] - 1)

    @classmethod
    def together(cls, parts: Iterable[Sequence[bytes]]) -> "Texts":
        """No text is copied if all lie in one array."""
        import numpy as np

        every = [cls.of(part) for part in parts]
        arrays = {id(part.joined): part.joined for part in every}
        origins = dict(zip(arrays, accumulate(map(len, arrays.values()), initial=0), strict=False))
        shifts = np.repeat([origins[id(part.joined)] for part in every], [*map(len, every)])
        return cls(
            np.concatenate([*arrays.values()]) if len(arrays) > 1 else every[0].joined,
            np.concatenate([part.starts for part in every]) + shifts,
            np.concatenate([part.ends for part in every]) + shifts,
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self[:])

    @overload
    def __getitem__(self, index: int) -> bytes: ...

    @overload
    def __getitem__(self, index: slice) -> list[bytes]: ...

    def __getitem__(self, index: int | slice) -> bytes | list[bytes]:
        text = self.joined.data
        starts = self.starts[index].tolist()
        ends = self.ends[index].tolist()
        if isinstance(index, slice):
            return [bytes(text[start:end]) for start, end in zip(starts, ends, strict=True)]
        return bytes(text[starts:ends])
