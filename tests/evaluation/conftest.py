from tests.screening.conftest import detector  # noqa: F401
