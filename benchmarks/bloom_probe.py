"""What it costs to reject a key: pybloom-live's filters alone, and behind the screen of `Generations`."""

from collections.abc import Callable
from time import process_time

from pybloom_live import BloomFilter

from sparqlwatch.operators.bloom.generations import Generations


def measure(generations: int = 4, keys: int = 1000, probes: int = 100_000) -> dict[str, float]:
    """Microseconds for each probe of an absent key."""
    screened, filters = Generations(generations, 0.01), []
    for generation in range(generations):
        members = [f"<http://example.org/{generation}/{number}>" for number in range(keys // generations)]
        screened.add(members)
        filters.append(BloomFilter(len(members), 0.01 / (generations + 1)))
        for key in members:
            filters[-1].add(key)
    absent = [f"<http://example.org/absent/{number}>" for number in range(probes)]

    def cost(select: Callable[[], object]) -> float:
        start = process_time()
        select()
        return (process_time() - start) / probes * 1e6

    return {
        "filters alone": cost(lambda: {key for key in absent if any(key in each for each in filters)}),
        "behind the screen": cost(lambda: screened.select(absent)),
    }


if __name__ == "__main__":
    for way, microseconds in measure().items():
        print(f"{way}: {microseconds:.2f} µs a probe")
