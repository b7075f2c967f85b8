import pytest

from tests.flows.toy import Study
from tests.studies import copy_study


@pytest.fixture
def smoke(smoke_study):
    """Only to be read."""
    return Study(smoke_study)


@pytest.fixture
def study(smoke_study, tmp_path):
    return Study(copy_study(smoke_study, tmp_path / "study"))
