"""The running service's plans: watching their files, and measuring what a change does to the results."""
