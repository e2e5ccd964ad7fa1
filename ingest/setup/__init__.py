"""Help with setting up a test: drafting a plan, checking it, and hints on the data."""
