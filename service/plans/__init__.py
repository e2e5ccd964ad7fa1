"""The running service's plans: watching their files, and putting each change into effect."""
