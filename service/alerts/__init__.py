"""Alerts that need a running service."""
