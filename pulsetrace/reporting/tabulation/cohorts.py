"""Tables about the data: BayesBeat's Tables 1 and 2, and what was left out."""

from collections.abc import Iterator

from pulsetrace.files import read_json
from pulsetrace.reporting.results import SPLIT_ROLES, Results, data_name
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.table import COUNT, SCORE, Column, Record, Table, lines, paper_line
from pulsetrace.signal.shape import QUALITIES
from pulsetrace.store.partition import DESCRIPTION, FORMAT_VERSION, SPLIT

DISTRIBUTION = (
    Column("set", "Set"),
    Column("subjects", "Subjects", COUNT),
    Column("windows", "Windows", COUNT),
    Column("af", "AF", COUNT),
    Column("non_af", "Non-AF", COUNT),
    *(Column(quality, quality.capitalize(), COUNT) for quality in QUALITIES),
    Column("data_ratio", "Data ratio", SCORE),
    Column("af_ratio", "AF ratio", SCORE),
)
WITH_OVERLAP = Column("with_overlap", "With overlap", COUNT)
EXCLUSIONS = (
    Column("label", "Data"),
    Column("kind", "Kind"),
    Column("record", "Record"),
    Column("cause", "Cause"),
    Column("count", "Count", COUNT),
)


def distribution_tables(results: Results) -> Iterator[Table]:
    if not results.scope.runs("split"):
        return
    split = read_json(results.root / SPLIT / DESCRIPTION, FORMAT_VERSION)
    origin = {"data": split["title"], "simulated": split["simulated"]}
    partly = {"partly_simulated": split.get("partly_simulated", False)}
    overlap = "Windows count without overlap; training uses the overlapping ones too."
    if "folds" in split:
        overlap += " Each fold is tested once. The rows train and validation are those of the model for use."
    for name, title, part, columns, note in (
        ("table1", "Table 1. The training cohort as given", "before", DISTRIBUTION, "Overlapping windows count."),
        ("table2", "Table 2. The split by subject", "after", (*DISTRIBUTION, WITH_OVERLAP), overlap),
    ):
        # If a cohort has no quality labels, those counts are left empty and not shown as 0.
        unlabelled = {} if any(row[key] for row in split[part] for key in QUALITIES) else dict.fromkeys(QUALITIES)
        records, paper = [row | unlabelled | origin | partly for row in split[part]], paper_table(name)
        shown = lines(columns, [(record["set"], record) for record in records], paper)
        if not any(line.paper for line in shown):
            shown += [paper_line(columns, paper, key, f"Paper, {key}") for key in paper.rows]
        notes = [f"Data: {data_name(split)}.", note, *filter(None, [split.get("caveat")])]
        sets = [key for key in SPLIT_ROLES if key in results.sets]
        yield Table(name, title, records, columns, shown, notes, sets=sets, paper=paper, inputs=[SPLIT.as_posix()])


def exclusions_table(results: Results) -> Table:
    sets = [name for name, facts in results.sets.items() if facts["role"] != "stress"]
    stores = {results.sets[name]["store"]: name for name in sets}
    records: list[Record] = []
    labelled = []
    for name in stores.values():
        facts = results.sets[name]
        found = [
            *(("windows dropped", "", cause, count) for cause, count in facts["dropped"].items()),
            *(("record excluded", entry["record"], entry["cause"], 1) for entry in facts["exclusions"]),
            *(("noted", "", cause, count) for cause, count in facts["counts"].items()),
        ]
        partly, caveat = {"partly_simulated": facts.get("partly_simulated", False)}, {"caveat": results.caveat(name)}
        for row in found or [("nothing left out", "", "", 0)]:
            values = dict(zip(("kind", "record", "cause", "count"), row, strict=True))
            records.append({"data": facts["title"], "simulated": facts["simulated"]} | values | partly | caveat)
            labelled.append((name, values | {"label": data_name(facts)}))
    notes = ["Counted while preparing each cohort, before overlapping windows are removed.", *results.caveats(sets)]
    title = "Exclusions. Windows and records left out"
    return Table("exclusions", title, records, EXCLUSIONS, lines(EXCLUSIONS, labelled), notes, sets=sets)
