"""The incremental calculation: the same functions as for files, applied only where new rows can change a result."""
