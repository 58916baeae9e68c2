import numpy as np
import pytest

from sparqlwatch.operators.bloom.filter import Filter
from sparqlwatch.operators.bloom.generations import Generations

KEYS = np.random.default_rng(0).integers(2**64, size=200_000, dtype=np.uint64)


@pytest.mark.parametrize(("capacity", "rate"), [(16, 0.002), (1000, 0.01), (5000, 0.3)])
def test_a_filter_that_was_sent_has_its_keys_and_about_its_error_rate(capacity, rate):
    built = Filter.empty(capacity, rate)
    for key in KEYS[:capacity].tolist():
        built.add(key)
    sent = Filter.read(built.written())
    assert sent.accepts(KEYS[:capacity]).all()
    measured = sent.accepts(KEYS[capacity:]).mean()
    assert measured < 2.5 * rate
    assert sent.error_rate() == pytest.approx(measured, rel=0.3)


@pytest.mark.parametrize("count", [1, 4, 16])
def test_generations_expire_with_the_window(count):
    generations, slides = Generations(count, 0.01), KEYS[:3000].reshape(300, 10)

    def accepted(keys):
        return np.any([each.filter.accepts(keys.ravel()) for each in generations.live], axis=0).sum()

    for number, keys in enumerate(slides):
        if number >= 50:
            generations.remove(slides[number - 50].tolist())
        generations.add(keys.tolist())
        assert len(generations.live) <= count + 1
    assert len(generations.live) >= count
    assert accepted(slides[-50:]) == 500
    assert accepted(slides[:150]) <= 30
