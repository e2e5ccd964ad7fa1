"""Uploaded files, from the request's body to the raw record."""
