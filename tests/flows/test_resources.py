from pipelines.resources import Job, ResourceAllocator

JOBS = {
    "short": Job(),
    "prepare": Job(),
    "narrow": Job(("prepare",), 1, trains=True),
    "wide": Job(("prepare",), 0, trains=True),
    "predict_a": Job(("narrow",), 0),
    "predict_b": Job(("wide",), 0),
}


def test_the_longest_chain_starts_first():
    assert ResourceAllocator(JOBS, 2, 2).choose(["short", "prepare"], {}) == ("prepare", 1)


def test_flexible_stages_divide_the_free_cores():
    allocator = ResourceAllocator(JOBS, 8, 8)

    assert allocator.choose(["predict_a", "predict_b"], {}) == ("predict_a", 4)
    assert allocator.choose(["predict_b"], {"short": 1}) == ("predict_b", 7)
    assert allocator.choose(["predict_b"], {"wide": 8}) is None


def test_a_training_takes_all_its_threads_and_waits_only_for_short_stages():
    allocator = ResourceAllocator(JOBS, 2, 2)

    assert allocator.choose(["short", "wide"], {}) == ("wide", 2)
    assert allocator.choose(["short", "wide"], {"predict_a": 1}) is None
    assert allocator.choose(["short", "wide"], {"narrow": 1}) == ("short", 1)


def test_a_training_with_more_threads_than_there_are_cores_still_runs():
    assert ResourceAllocator({"big": Job((), 16, trains=True)}, 2, 2).choose(["big"], {}) == ("big", 2)


def start_all(allocator, ready):
    """What starts before anything ends, as name to cores and GPUs."""
    running, held = {}, {}
    while choice := allocator.choose([name for name in ready if name not in running], running, held):
        name, running[choice[0]] = choice
        held[name] = allocator.gpus_for(name, held)
    return {name: (cores, held[name]) for name, cores in running.items()}


NETWORKS = {f"net{number}": Job(trains=True, gpu=True) for number in range(10)} | {"forest": Job(trains=True)}


def test_each_gpu_takes_one_network_and_other_stages_run_beside_them():
    started = start_all(ResourceAllocator(NETWORKS, 32, 32, ["0", "1"]), NETWORKS)

    assert started == {"net0": (1, ["0"]), "net1": (1, ["1"]), "forest": (1, [])}


def test_without_a_gpu_networks_wait_only_for_cores():
    assert start_all(ResourceAllocator(NETWORKS, 32, 32), NETWORKS) == dict.fromkeys(NETWORKS, (1, []))


def test_a_gpu_that_is_listed_twice_takes_two_networks_but_not_two_processes_of_one():
    started = start_all(ResourceAllocator(NETWORKS, 32, 32, ["0", "0", "1", "1"]), NETWORKS)
    both = {"both": Job(trains=True, processes=2, gpu=True)}

    assert [gpus for _, gpus in started.values()] == [["0"], ["1"], ["0"], ["1"], []]
    assert start_all(ResourceAllocator(both, 32, 32, ["0", "0", "1"]), both) == {"both": (2, ["0", "1"])}


def test_trainings_that_ask_for_every_core_share_them_by_gpu():
    jobs = {name: Job(cores=0, trains=True, gpu=True) for name in "abc"}

    assert start_all(ResourceAllocator(jobs, 8, 8, ["0", "1"]), jobs) == {"a": (4, ["0"]), "b": (4, ["1"])}


def test_torchruns_processes_count_for_cores_and_gpus():
    jobs = {name: Job(cores=2, trains=True, processes=2, gpu=True) for name in "abc"}

    assert start_all(ResourceAllocator(jobs, 8, 8), jobs) == {"a": (4, []), "b": (4, [])}
    assert start_all(ResourceAllocator(jobs, 32, 32, ["0", "1", "2"]), jobs) == {"a": (4, ["0", "1"])}
    assert start_all(ResourceAllocator(jobs, 32, 32, ["0"]), jobs) == {"a": (4, ["0"])}


def test_gpus_are_kept_for_a_training_while_short_stages_end():
    jobs = {"wide": Job(trains=True, processes=2, gpu=True), "narrow": Job(trains=True, gpu=True)}
    allocator = ResourceAllocator(jobs | dict.fromkeys(("first", "second"), Job(gpu=True)), 8, 8, ["0", "1"])

    assert allocator.choose(["wide", "second"], {"first": 1}, {"first": ["0"]}) is None
    assert allocator.choose(["wide", "second"], {"narrow": 1}, {"narrow": ["0"]}) == ("second", 1)
