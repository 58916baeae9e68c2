import pytest

from tests.operators.polling.merging.rig import MergingRig, set_levels


@pytest.fixture
def rig(proxy, oxigraph):
    set_levels(oxigraph, range(60))
    with MergingRig(proxy.url, block_size=20, rate=1000) as rig:
        yield rig
