"""Alerts that need a running service, because they depend on when messages arrive."""
