"""The logbook as the service keeps it: every proposal, agreement and withdrawal, and nothing ever changed."""
