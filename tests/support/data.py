"""The public test data, which lives beside the checkout. `make data` fetches it."""

import pytest

from tests.public_data.manifest import DATA, read_manifest

__all__ = ["DATA", "needs_data", "why_missing"]

needs_data = pytest.mark.needs_data
_MANIFEST = read_manifest()


def why_missing(*names):
    """Why a test that reads these folders or files cannot run, or None. With no names, it may read any."""
    for name in names or (*_MANIFEST.folders, *_MANIFEST.unavailable):
        if name not in _MANIFEST.unavailable and name.partition("/")[0] not in _MANIFEST.folders:
            raise pytest.UsageError(f"{name} is not in tests/public_data/manifest.toml")
        if not (DATA / name).exists():
            reason = _MANIFEST.unavailable.get(name)
            advice = f"cannot be fetched: {reason}" if reason else "`make data` fetches it"
            return f"../shared/data/{name} is missing, and {advice}"
    return None
