from tests.datasets.conftest import study  # noqa: F401
