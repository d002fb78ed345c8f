"""A set of integers that are mostly consecutive, kept as a sorted list: each run's first, then its last plus one."""

from bisect import bisect_left, bisect_right


def holds(runs: list[int], number: int) -> bool:
    return bisect_right(runs, number) % 2 == 1


def add(runs: list[int], first: int, end: int) -> None:
    low = bisect_left(runs, first)
    high = bisect_right(runs, end)
    runs[low:high] = [first] * (1 - low % 2) + [end] * (1 - high % 2)


def remove(runs: list[int], number: int) -> None:
    low = bisect_left(runs, number)
    high = bisect_right(runs, number + 1)
    runs[low:high] = [number] * (low % 2) + [number + 1] * (high % 2)
