"""The flow of subjects and windows from listed to decided, for both the flow table and the flow diagram."""

from pulsetrace.evaluation.decisions import NO_SIGNAL, UNSURE, decisions
from pulsetrace.reporting._cohorts.description import EXCLUDED, REMAINING, Step
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.tabulation.table import COUNT, Column, Table, lines

COLUMNS = (
    Column("label", "Step"),
    Column("people", "People", COUNT),
    Column("windows", "Windows", COUNT),
    Column("recordings", "Whole recordings", COUNT),
)
NOTE = (
    "A person is excluded where none of their windows remains. Windows are counted where labelled signal was read, so "
    "an unreadable recording, or a span shorter than 25 s, has none. A public dataset's people are counted from those "
    "with a usable window."
)


def decision_steps(benchmark: Benchmark, model: str, name: str) -> list[Step]:
    """Return the flow steps for the windows that the model's first seed abstains on, and for those that it decides."""
    table = benchmark.results.table(model, name)
    decided, left = decisions(table, benchmark._limit_on(model, name)), table["subject"]
    steps = []
    for decision, title in ((NO_SIGNAL, "No pulse found"), (UNSURE, "Unsure")):
        kept = decided != decision
        steps.append(Step(decision, EXCLUDED, title, left.nunique() - left[kept].nunique(), int((~kept).sum())))
        decided, left = decided[kept], left[kept]
    return [*(step for step in steps if step.windows), Step("decided", REMAINING, "Decided", left.nunique(), len(left))]


def flow_table(benchmark: Benchmark) -> Table:
    results, sets = benchmark.results, list(benchmark._described)
    records, body = [], []
    for name in sets:
        steps = [("", step) for step in benchmark._described[name].flow]
        steps += [(it, step) for it in benchmark._singled_out(name) for step in decision_steps(benchmark, it, name)]
        origin = {"data": results.sets[name]["title"], "simulated": results.sets[name]["simulated"]}
        for model, step in steps:
            counts = {"people": step.people, "windows": step.windows, "recordings": step.recordings}
            names = {"cohort": name, "step": step.key, "model": model, "kind": step.kind}
            records.append(names | counts | origin | {"caveat": results.caveat(name)})
            label = step.title + (f" ({results.label(model)})" if model else "")
            shown: dict[str, object] = {"label": label, "people": step.people, "windows": step.windows}
            if step.kind == EXCLUDED:
                shown = {"label": f"Excluded: {label}"} | {key: count for key, count in counts.items() if count}
            body += lines(COLUMNS, [(f"{name} {step.key}", shown)], group=results.set_name(name))
    models = list(dict.fromkeys(model for name in sets for model in benchmark._singled_out(name)))
    notes = [
        *results.data_notes(sets, brief=True),
        NOTE,
        "Each model starts from the scored windows.",
        results.abstention_note(models, sets, benchmark.settings.abstention_threshold),
        *results.model_notes(models),
    ]
    title = "Flow. People and windows, from listed to decided"
    return Table("flow", title, records, COLUMNS, body, notes, models, sets, inputs=benchmark._described_in)
