"""Storage, wiring, HTTP, notices and the command line."""
