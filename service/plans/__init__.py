"""The running service's plans: their files, and their stored versions."""
