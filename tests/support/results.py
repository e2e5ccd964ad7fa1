"""Comparing the results of two ways to the same data."""

import math


def assert_same_results(found, expected, ignoring=("as_of",)):
    """Equal but for the rounding of sums taken in another order. `ignoring` names top-level keys."""
    found, expected = ({key: each[key] for key in each if key not in ignoring} for each in (found, expected))
    differences = list(_differences(found, expected, "results"))
    assert not differences, "\n".join(differences[:20])


def _differences(found, expected, place):
    if isinstance(found, dict) and isinstance(expected, dict) and found.keys() == expected.keys():
        for key in expected:
            yield from _differences(found[key], expected[key], f"{place}.{key}")
    elif isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            yield from _differences(*pair, f"{place}[{number}]")
    elif isinstance(found, float) and isinstance(expected, float):
        if not math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-9):
            yield f"{place}: {found} is not {expected}"
    elif found != expected:
        yield f"{place}: {found!r:.300} is not {expected!r:.300}"
