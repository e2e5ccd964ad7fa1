"""No sequence of calls by one party, helped by people who are no party, moves a result whose plan is agreed."""

import re

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.support.parties import (
    FIRST_HOUR,
    SECOND_HOUR,
    STUCK_VANE,
    act,
    both,
    edit_plan,
    hour_of,
    serve_parties,
    ter,
    upload,
)
from tests.support.results import assert_same_results

VANE_MATTERS = "[site]\ninvalid_sectors_deg = [[0, 90]]\n"
STRANGERS = ("fitter", "shared", "bank")
KINDS = ("entry", "entry_withdrawal", "import", "import_withdrawal", "plan")
NAMES = st.sampled_from(["Buyer", "Maker", " buyer", "MAKER", "windwatch", "fitter"])
SIGNATURES = st.just({}) | st.fixed_dictionaries(
    {}, optional={"party": NAMES, "author": NAMES, "reason": st.just("So")}
)
ENTRIES = st.builds(
    lambda period, action, state, author: period | action | {"reason": "Mine", "state": state, "author": author},
    st.sampled_from([FIRST_HOUR, SECOND_HOUR]),
    st.sampled_from(
        [
            {"action": "reject"},
            {"action": "major_failure"},
            {"action": "time_class", "time_class": "non_operational"},
            {"action": "clock_shift", "source": "segments", "shift_seconds": 3600},
            {"action": "attest", "subject": "wear"},
        ]
    ),
    st.sampled_from(["agreed", "proposed"]),
    NAMES,
)
PLAN_EDITS = ({"parties": ["Maker"]}, {"parties": ["Buyer", "fitter"], "slope": 1.1}, {"parties": [], "curve_kw": 900})
PICKS = st.integers(0, 59)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve_parties(tmp_path_factory.mktemp("one-party"), "maker", "buyer") as started:
        yield started


def agreed_test(service, turbine, more):
    """Each party's file, an agreed exclusion and a stuck vane's proposal, under an agreed plan."""
    edit_plan(service, turbine, more=more)
    upload(service, "buyer", turbine, hour_of(2, 450))
    upload(service, "maker", turbine, hour_of(3, 550))
    service.publish(f"wind/{turbine}/segments", hour_of(4, 300, **STUCK_VANE) + hour_of(5, 300, **STUCK_VANE))
    act(service, "maker", turbine, "logbook", SECOND_HOUR | {"reason": "A crane"})
    both(service, turbine, "logbook/1/agree")
    both(service, turbine, "plan/agree", {"version": 2})
    results = service.calculated(turbine, rows=36)
    assert [each["author"] for each in results["logbook"]] == ["maker", "windwatch"]
    return results


@pytest.mark.parametrize(
    ("party", "more"),
    [("maker", VANE_MATTERS), ("buyer", f"{VANE_MATTERS}[alerts]\nreject_at_once = true")],
    ids=["maker", "buyer"],
)
def test_one_party_and_strangers_cannot_move_an_agreed_result(service, party, more):
    """The examples follow one another on one turbine, since together they are still one such sequence.

    A moved result stays moved, so Hypothesis reports it as flaky. The assertion above that report names the calls.
    """
    turbine, path, edits = party, f"/turbines/{party}", list(PLAN_EDITS)
    agreed = agreed_test(service, turbine, more)
    set_up = service.status(turbine)["history_length"]
    every = service.http.get(f"{service.url}/openapi.json").json()["paths"]
    routes = sorted(each.partition("{id}/")[2] for each in every if "{id}/" in each and "post" in every[each])
    callers = st.sampled_from([party, party, party, *STRANGERS])

    def call(caller, route, body=None, **request):
        answer = act(service, caller, turbine, route, body, **request)
        assert answer.status_code < 500, answer.text

    def picked(listing, key, pick):
        found = [each[key] for each in service.get(f"{path}/{listing}")["items"]]
        return found[pick % len(found)]

    def subject(kind, pick):
        listing, key = {"entry": ("logbook", "id"), "import": ("imports", "id"), "plan": ("plan/versions", "version")}[
            kind.split("_")[0]
        ]
        return picked(listing, key, pick)

    class OneSide(RuleBasedStateMachine):
        @rule(caller=callers, entry=ENTRIES)
        def propose(self, caller, entry):
            call(caller, "logbook", entry)

        @rule(caller=callers, author=NAMES, state=st.sampled_from(["agreed", "proposed", "withdrawn"]))
        def import_a_logbook(self, caller, author, state):
            row = f"icing-0000-1,{FIRST_HOUR['from']},{FIRST_HOUR['to']},Icing {state},{author},{state},Buyer; Maker"
            call(caller, "logbook/import?state=agreed", content=f"id,from,to,reason,author,state,agreed_by\n{row}")

        @rule(caller=callers, hour=st.integers(6, 7))
        def upload_a_file(self, caller, hour):
            upload(service, caller, turbine, hour_of(hour, 900))

        @rule(
            caller=callers,
            kind=st.sampled_from(KINDS),
            pick=PICKS,
            signature=SIGNATURES,
            verb=st.sampled_from(["agree", "agree", "decline"]),
        )
        def decide(self, caller, kind, pick, signature, verb):
            call(caller, f"decisions/{kind}/{subject(kind, pick)}/{verb}", signature)

        @rule(caller=callers, signature=SIGNATURES)
        def agree_to_all_that_waits(self, caller, signature):
            for each in service.get(f"{path}/decisions", party=party)["items"]:
                call(caller, f"decisions/{each['kind']}/{each['id']}/agree", signature)

        @rule(caller=callers, signature=SIGNATURES)
        def withdraw_what_counts(self, caller, signature):
            for entry in agreed["logbook"]:
                call(caller, f"logbook/{entry['id']}/withdraw", signature)
            for each in service.get(f"{path}/imports")["items"][-2:]:
                call(caller, f"imports/{each['id']}/withdraw", signature)

        @rule(caller=callers, route=st.sampled_from(routes), pick=PICKS, signature=SIGNATURES)
        def call_any_route(self, caller, route, pick, signature):
            kind = KINDS[pick % len(KINDS)]
            of = {"entry": "entry", "number": "import", "subject": kind}
            call(
                caller,
                re.sub(r"{(\w+)}", lambda name: str(subject(of[name[1]], pick) if name[1] in of else kind), route),
                signature,
            )

        @precondition(lambda self: not hasattr(self, "has_edited"))
        @rule()
        def edit_the_plan(self):
            self.has_edited = True
            if edits:
                edit_plan(service, turbine, more=more, **edits.pop())
                for caller in (party, *STRANGERS):
                    call(caller, "plan/agree", {"version": picked("plan/versions", "version", 0)})

        @invariant()
        def the_results_stand(self):
            assert_same_results(service.get(f"{path}/results"), agreed, ignoring=("as_of", "logbook"))

    quick = {"deadline": None, "suppress_health_check": list(HealthCheck), "phases": [Phase.generate], "database": None}
    run_state_machine_as_test(
        OneSide, settings=settings(max_examples=4, stateful_step_count=15, derandomize=True, **quick)
    )

    side = OneSide()  # whatever was drawn, the party has now consented to a decision of each kind
    side.propose(party, FIRST_HOUR | {"reason": "The last"})
    side.upload_a_file(party, 6)
    side.edit_the_plan()
    side.withdraw_what_counts(party, {})
    side.agree_to_all_that_waits(party, {})
    side.the_results_stand()
    steps = {(each["kind"], each["step"]) for each in service.get(f"{path}/history")["items"][set_up:]}
    assert {kind for kind, step in steps if step == "agreed"} == set(KINDS)
    both(service, turbine, "logbook/1/withdraw")
    assert ter(service, turbine) != pytest.approx(agreed["ter"]["value"])
