import pandas as pd

from pulsetrace.store.table_cache import TableCache


def value(kept, identity, computed):
    return kept.get(identity, lambda: pd.DataFrame({"x": [computed]}))["x"][0]


def test_a_table_is_kept_only_while_it_and_all_that_made_it_are_unchanged(tmp_path):
    assert value(TableCache(tmp_path, "model"), "set", 1) == 1
    assert value(TableCache(tmp_path, "model"), "set", 2) == 1
    (table,) = tmp_path.glob("*.parquet")
    pd.DataFrame({"x": [9]}).to_parquet(table)
    assert value(TableCache(tmp_path, "model"), "set", 3) == 3
    assert value(TableCache(tmp_path, "model", reuse=False), "set", 4) == 4
    assert value(TableCache(tmp_path, "other model"), "set", 5) == 5

    kept = TableCache(tmp_path, "model")
    assert value(kept, "other set", 6) == 6
    kept.forget_others()
    assert len(list(tmp_path.glob("*.parquet"))) == 1
