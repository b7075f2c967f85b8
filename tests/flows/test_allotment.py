from pipelines.allotment import Allotment, Job

JOBS = {
    "short": Job(),
    "prepare": Job(),
    "narrow": Job(("prepare",), 1, trains=True),
    "wide": Job(("prepare",), 0, trains=True),
    "predict_a": Job(("narrow",), 0),
    "predict_b": Job(("wide",), 0),
}


def test_the_longest_chain_starts_first():
    assert Allotment(JOBS, 2, 2).choose(["short", "prepare"], {}) == ("prepare", 1)


def test_flexible_stages_divide_the_free_cores():
    allotment = Allotment(JOBS, 8, 8)

    assert allotment.choose(["predict_a", "predict_b"], {}) == ("predict_a", 4)
    assert allotment.choose(["predict_b"], {"short": 1}) == ("predict_b", 7)
    assert allotment.choose(["predict_b"], {"wide": 8}) is None


def test_a_training_takes_all_its_threads_and_waits_only_for_short_stages():
    allotment = Allotment(JOBS, 2, 2)

    assert allotment.choose(["short", "wide"], {}) == ("wide", 2)
    assert allotment.choose(["short", "wide"], {"predict_a": 1}) is None
    assert allotment.choose(["short", "wide"], {"narrow": 1}) == ("short", 1)


def test_a_training_with_more_threads_than_there_are_cores_still_runs():
    assert Allotment({"big": Job((), 16, trains=True)}, 2, 2).choose(["big"], {}) == ("big", 2)
