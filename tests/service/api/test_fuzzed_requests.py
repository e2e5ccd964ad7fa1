from benchmarks.fuzz_api import findings


def test_generated_requests_get_the_answers_that_the_api_describes(tmp_path):
    found = findings(tmp_path, examples=2, seed=1, phases="fuzzing")
    assert not found, found
