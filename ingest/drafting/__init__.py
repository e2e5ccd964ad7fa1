"""A first plan from the files that a user already has."""

from ingest.drafting.draft import draft_plan

__all__ = ["draft_plan"]
