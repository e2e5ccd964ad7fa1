import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from service.storage.blocks import Arrivals, pack, unpack
from stream_calc.columns import SparseColumns, cells_held
from stream_calc.rows import Rows, concatenate_rows


def arrivals_of(time_ms, fields):
    count = len(time_ms)
    rows = Rows("samples", np.array(time_ms, dtype=np.int64), fields)
    return Arrivals(rows, np.arange(count) * 3 + 7, rows.time_ms[::-1].copy(), np.full(count, 4))


@st.composite
def any_arrivals(draw):
    count = draw(st.integers(1, 60))
    decimals = st.builds(lambda whole, places: whole / 10**places, st.integers(-99999, 99999), st.integers(0, 4))
    kinds = [(st.floats(), float), (decimals | st.sampled_from([np.nan, -0.0]), float), (st.text() | st.none(), object)]
    fields = {}
    for name in draw(st.sets(st.text(max_size=5), max_size=4)):
        values, dtype = draw(st.sampled_from(kinds))
        fields[name] = np.array(draw(st.lists(values, min_size=count, max_size=count)), dtype=dtype)
    return arrivals_of(draw(st.lists(st.integers(0, 2**45), min_size=count, max_size=count)), fields)


@given(any_arrivals())
def test_every_value_comes_back_as_it_was(sent):
    back = unpack(pack(sent), "samples", 4)
    assert repr({name: each.tolist() for name, each in back.rows.fields.items()}) == repr(
        {name: each.tolist() for name, each in sent.rows.fields.items()}
    )
    assert back.rows.time_ms.tolist() == sent.rows.time_ms.tolist()
    assert back.order.tolist() == sent.order.tolist()
    assert back.received_ms.tolist() == sent.received_ms.tolist()


def test_one_long_number_among_short_ones_survives():
    values = np.full(600, 8.25)
    values[[101, 307]] = 8.2512, 1 / 3
    back = unpack(pack(arrivals_of(range(600), {"a": values, "b": values.round(4)})), "samples", 4)
    assert back.rows.fields["a"].tolist() == values.tolist()
    assert back.rows.fields["b"].tolist() == values.round(4).tolist()


def test_eight_noisy_channels_take_under_30_bytes_a_row():
    noise = np.random.default_rng(1).normal(8, 2, (8, 600)).round(3)
    sent = arrivals_of(1_773_483_600_000 + 1000 * np.arange(600), {f"channel_{n}": noise[n] for n in range(8)})
    assert len(pack(sent)) < 30 * 600


@given(st.lists(any_arrivals(), min_size=1, max_size=3))
def test_sparse_rows_come_back_as_they_were(parts):
    empty = arrivals_of(range(900), {"never": np.full(900, np.nan)})
    rows = concatenate_rows([each.rows for each in (*parts, empty)]).compact()
    back = unpack(pack(arrivals_of(rows.time_ms, rows.fields)), "samples", 4).rows
    assert isinstance(back.fields, SparseColumns)
    assert back.time_ms.tolist() == rows.time_ms.tolist()
    assert repr([(name, each.tolist()) for name, each in back.fields.items()]) == repr(
        [(name, each.tolist()) for name, each in rows.fields.items()]
    )


def test_sparse_rows_that_were_stored_as_a_full_table_open_as_sparse(monkeypatch):
    table = np.where(np.eye(50), 1.5, np.nan)
    with monkeypatch.context() as as_released:
        as_released.setattr(Rows, "compact", lambda rows: rows)
        packed = pack(arrivals_of(range(50), {f"signal_{n}": each for n, each in enumerate(table)}))
    fields = unpack(packed, "samples", 4).rows.fields
    assert cells_held(fields) == 50
    np.testing.assert_array_equal(list(fields.values()), table)


def test_an_infinity_that_joins_text_is_missing_before_and_after_it_is_stored():
    numbers = arrivals_of(range(3), {"a": np.array([np.inf, -np.inf, 1.5])})
    text = arrivals_of([3], {"a": np.array(["Err"], dtype=object)})
    rows = concatenate_rows([numbers.rows, text.rows])
    back = unpack(pack(arrivals_of(rows.time_ms, rows.fields)), "samples", 4).rows
    assert rows.fields["a"].tolist() == back.fields["a"].tolist() == [None, None, 1.5, "Err"]
