import math
import random

import pytest

from harness.audit.learning import learned_device
from harness.devices.catalog import load_device
from harness.store.store import Store
from tests.harness.audit.books import garnet_task, ibm_job


def learn(books, device="ibm-heron"):
    with Store(books.folder) as store:
        return learned_device(store, load_device(device))


def jobs(sizes, per_job, per_circuit, assumed=(2, 0), seed=0):
    """Their shots take up to 30 s, and IBM rounds up."""
    rng, made = random.Random(seed), []
    for circuits in sizes:
        shots = rng.uniform(0, 30)
        seconds = math.ceil(per_job + per_circuit * circuits + shots)
        made.append(ibm_job(assumed[0] + assumed[1] * circuits + shots, seconds, circuits))
    return made


def test_both_overheads_are_found_despite_outliers(books):
    made = jobs([1, 10, 300, 1000, 4000] * 8, 5.3, 0.004)
    books.add([*made, ibm_job(3, 900, 20_000), ibm_job(3, 500, 1), ibm_job(40, 1)], "ibm-heron")
    device, sentence = learn(books)
    assert device.timing.per_task == pytest.approx(5.3, abs=0.25)
    assert device.timing.per_circuit == pytest.approx(0.004, rel=0.04)
    assert "43 real jobs on ibm_kingston" in sentence


def test_runs_predicted_with_learned_overheads_teach_the_same(books):
    books.add(jobs([1, 2000] * 10, 5.3, 0.004), "ibm-heron")
    first = learn(books)[0]
    assumed = first.timing.per_task, first.timing.per_circuit
    books.add(jobs([1, 2000] * 100, 5.3, 0.004, assumed), first)
    timing = learn(books)[0].timing
    assert (timing.per_task, timing.per_circuit) == pytest.approx((5.3, 0.004), rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_rounding_in_small_jobs_is_not_taken_for_a_cost_of_circuits(books, seed):
    books.add(jobs([1, 2, 3, 4, 5, 6], 4, 0, seed=seed), "ibm-heron")
    timing = learn(books)[0].timing
    assert timing.per_circuit == 0
    assert timing.per_task == pytest.approx(4, abs=0.5)


def test_too_little_evidence_changes_nothing(books):
    heron = load_device("ibm-heron")
    useless = [ibm_job(3, 50, state="failed"), ibm_job(3, 50, metered_nano=None)] * 1
    books.add(jobs([1] * 4, 9, 0) + useless, "ibm-heron")
    books.add(jobs([1] * 9, 9, 0), "ibm-heron", dry=True)
    books.add(jobs([1] * 9, 9, 0), heron.model_copy(update={"target": "ibm_fez"}))
    books.add([garnet_task(100) for _ in range(9)])
    assert learn(books) == (heron, None)
    assert learn(books, "iqm-garnet") == (load_device("iqm-garnet"), None)


def test_an_overhead_that_the_user_set_is_kept(books, tmp_path):
    books.add(jobs([1] * 9, 9, 0), "ibm-heron")
    (path := tmp_path / "mine.toml").write_text('base = "ibm-heron"\n[timing]\nper_task = 3\n')
    device, sentence = learn(books, str(path))
    assert (device.timing.per_task, sentence) == (3, None)


def test_the_error_of_past_predictions(books):
    books.add([ibm_job(10, 10), ibm_job(10, 12), ibm_job(20, 10), ibm_job(20, 34)], "ibm-heron")
    books.add([ibm_job(10, 0, state="failed")], "ibm-heron")
    (error,) = books.audit().prediction_errors
    assert (error.tasks, error.bias, error.median, error.worst) == pytest.approx(
        (4, 0.1, 0.35, 0.7)
    )
