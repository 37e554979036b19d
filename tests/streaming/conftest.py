import uuid
from collections.abc import Iterator

import pytest

from mhhs.streaming.settings import Settings
from tests.streaming.rig import Rig


@pytest.fixture(scope="session")
def new_rig(kafka, redis_url, tmp_path_factory):
    """Makes an installation of its own on the shared services, with no worker yet. Takes any settings."""

    def make(partitions: int = 2, **settings) -> Rig:
        chosen = {
            "kafka": kafka,
            "redis": redis_url,
            "prefix": f"test{uuid.uuid4().hex[:12]}",
            "session_seconds": 6,
        } | settings
        return Rig(Settings(**chosen), tmp_path_factory.mktemp("rig"), partitions)

    return make


@pytest.fixture
def rig(new_rig) -> Iterator[Rig]:
    with new_rig() as made:
        yield made
