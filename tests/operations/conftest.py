from tests.streaming.conftest import new_rig, rig  # noqa: F401
