"""What people decide about a test: the logbook, consent, the effect on the results, and the history of it all."""
