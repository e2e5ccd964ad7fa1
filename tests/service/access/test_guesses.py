from service.access.guesses import MAX_DELAYED_REFUSALS, WrongGuesses


def test_refusals_slow_down_for_one_address_until_it_has_been_quiet(caplog):
    now_s = 0
    guesses = WrongGuesses("token", lambda: now_s)
    assert [guesses.note("192.0.2.1") for _ in range(12)] == [0, 0, 0, 1, 2, 4, 8, 8, 8, 8, 8, 8]
    assert len(caplog.records) == 10
    now_s = 60
    assert (guesses.note("192.0.2.1"), guesses.note("192.0.2.2")) == (8, 0)
    assert "A wrong token came from 192.0.2.1 (13 so far)" in caplog.text
    now_s += 15 * 60 + 1
    assert guesses.note("192.0.2.1") == 0


def test_a_flood_of_guesses_cannot_take_up_every_connection():
    now_s = 0
    guesses = WrongGuesses("token", lambda: now_s)
    assert sum(guesses.note("192.0.2.1") > 0 for _ in range(5000)) == MAX_DELAYED_REFUSALS
    now_s = 8
    assert guesses.note("192.0.2.1") == 8
