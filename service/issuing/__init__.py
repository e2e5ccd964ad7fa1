"""Issued results: frozen bundles that anyone can recompute."""
