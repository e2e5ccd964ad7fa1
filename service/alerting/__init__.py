"""Stored alerts, the conditions that only a running service can see, and notices to people."""
