import re

from tests.studies import ROOT


def example(page, language):
    """The first block of code in that language on a page of the manual."""
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]
