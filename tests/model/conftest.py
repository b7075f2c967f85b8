from tests.scoring.conftest import manifest, mirrored, ward  # noqa: F401
