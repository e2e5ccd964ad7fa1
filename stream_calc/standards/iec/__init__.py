"""The power performance test of IEC 61400-12-1, from public sources: its own text was not available."""
