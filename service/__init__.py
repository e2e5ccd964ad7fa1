"""The running service: storage, message intake, calculation, alerts, the HTTP API and the command line."""
