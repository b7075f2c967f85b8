import pytest

from tests.pipeline.ward import ward_study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """Its tests carry `xdist_group("ward")`, so that it is made once. Copy it before changing it."""
    return ward_study(tmp_path_factory.mktemp("ward") / "study")
