"""For which of the plan's parties a caller speaks."""

from collections.abc import Collection, Sequence

from service.access.authors import spelling
from service.access.callers import Caller
from service.api.problems import Problem


def party_of(parties: Sequence[str], caller: Caller, claimed: str | None, token_names: Collection[str]) -> str:
    """A named token speaks for the party of that name alone, and no other token speaks for that party."""
    by_name = {spelling(party): party for party in parties}
    listed = " or ".join(f'"{party}"' for party in parties)
    if caller.name:
        party = by_name.get(spelling(caller.name))
        if party is None:
            raise Problem(403, f'The token "{caller.name}" is no party to this test. Only {listed} can agree.')
        if claimed and by_name.get(spelling(claimed), party) != party:
            raise Problem(403, f'The token "{caller.name}" cannot agree for "{claimed}".')
        return party
    party = by_name.get(spelling(claimed or ""))
    if party is None:
        raise Problem(422, f"The plan names parties, so say which one agrees: give `party` as {listed}.")
    if spelling(party) in map(spelling, token_names):
        raise Problem(403, f'"{party}" has a token of its own, and agrees only with that.')
    return party
