"""Draft a first plan from the files that a user already has."""
