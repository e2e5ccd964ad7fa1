"""The density-normalised power curve of IEC 61400-12-1, as the Wind Energy Handbook describes it."""
