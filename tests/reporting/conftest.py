import pytest

from pulsetrace.reporting.figures import write_figures
from pulsetrace.reporting.tables import TableSettings, write_tables
from pulsetrace.study.sections.figures import FigureSettings
from tests.reporting.study import EXPLAINED, make_study


@pytest.fixture(scope="session")
def tabulated(tmp_path_factory):
    """A study with its tables. Tests must not change it."""
    root = make_study(tmp_path_factory.mktemp("reporting"))
    write_tables(root, TableSettings(resamples=50))
    return root


@pytest.fixture(scope="session")
def drawn(tabulated):
    """With its figures too."""
    write_figures(tabulated, FigureSettings(dpi=40, formats=["svg"]), "bayesbeat", EXPLAINED)
    return tabulated
