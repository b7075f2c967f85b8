"""Files of predictions, as programs and spreadsheets save them."""

import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.scoring.exchange import read_predictions

EXPECTED = {"w-1": 0.91, "w-2": 0.005}
FORMS = {
    "percent": "id,p_af\nw-1,91.0%\nw-2,0.5 %\n",
    "percent in the title": "ID;P_AF (%)\nw-1;91\nw-2;0,5\n",
    "write.csv": '"","id","p_af"\n"1","w-1",0.91\n"2","w-2",5e-03\n',
    "write.csv with ids as row names": '"","p.af"\n"w-1",0.91\n"w-2",0.005\n',
    "write.table": '"id" "p_af"\n"1" "w-1" 0.91\n"2" "w-2" 0.005\n',
    "write.table with commas": '"id","p_af"\n"w-1","w-1",0.91\n"w-2","w-2",0.005\n',
    "write.table with ids as row names": '"p_af"\n"w-1" 0.91\n"w-2" 0.005\n',
    "savetxt": "# id p_af\nw-1 9.1e-01\nw-2 5.0e-03\n",
    "markdown": "| id | p_af |\n|---|---|\n| w-1 | 0.91 |\n| w-2 | .005 |\n",
    "two files joined": "My model, run 3\n\nid,p_af\nw-1,0.91\n# later, again, and again\nid,p_af\nw-2,0.005,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    (tmp_path / "p.csv").write_text(FORMS[form])
    assert read_predictions(tmp_path / "p.csv").set_index("id")["p_af"].to_dict() == pytest.approx(EXPECTED)


def test_a_workbook(tmp_path):
    pd.Series(EXPECTED, name="p_af").to_excel(tmp_path / "p.xlsx")
    assert read_predictions(tmp_path / "p.xlsx").set_index("id")["p_af"].to_dict() == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,p_af\nw-1,0,91\nw-2,0,005\n", "line 2: it has more cells than titles.*0.5 for 0,5"),
        ("id,p_af\nw-1,tensor(0.91)\n", r"line 2: the p_af 'tensor\(0.91\)' is not a number"),
        ("id,probability\nw-1,0.91\n", "no p_af among 'id', 'probability'"),
        (",p_af\n0,0.91\n1,0.005\n", "no id"),
        ("id,p_af,P(AF)\nw-1,0.91,0.2\n", "2 different columns titled p_af"),
        ("", "no row of titles"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, content, cause):
    (tmp_path / "p.csv").write_text(content)
    with pytest.raises(PulsetraceError, match=cause):
        read_predictions(tmp_path / "p.csv")
