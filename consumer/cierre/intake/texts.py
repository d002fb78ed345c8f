"""Many records' bytes in one array, so that the scanner reads them with no object made for each."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload


class Texts(Sequence[bytes]):
    """A zero byte follows each in `joined`. `starts` has where each begins, and then the array's length."""

    def __init__(self, joined: Any, starts: Any) -> None:
        self.joined, self.starts = joined, starts

    @classmethod
    def of(cls, raws: Sequence[bytes]) -> "Texts":
        import numpy as np

        if isinstance(raws, Texts):
            return raws
        starts = np.zeros(len(raws) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, raws), np.int64, len(raws)) + 1, out=starts[1:])
        return cls(np.frombuffer(bytearray(b"\0").join([*raws, b""]), np.uint8), starts)

    @classmethod
    def together(cls, parts: Iterable[Sequence[bytes]]) -> "Texts":
        import numpy as np

        first, *rest = every = [cls.of(part) for part in parts]
        starts = [first.starts]
        for part in rest:
            starts.append(part.starts[1:] + starts[-1][-1])
        return cls(np.concatenate([part.joined for part in every]), np.concatenate(starts)) if rest else first

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __iter__(self) -> Iterator[bytes]:
        return iter(self[:])

    @overload
    def __getitem__(self, index: int) -> bytes: ...

    @overload
    def __getitem__(self, index: slice) -> list[bytes]: ...

    def __getitem__(self, index: int | slice) -> bytes | list[bytes]:
        text, starts, places = self.joined.data, self.starts.data, range(len(self))[index]
        if isinstance(places, int):
            return bytes(text[starts[places] : starts[places + 1] - 1])
        return [bytes(text[starts[place] : starts[place + 1] - 1]) for place in places]
