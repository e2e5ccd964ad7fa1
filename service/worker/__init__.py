"""A worker process: start-up and shutdown, its background tasks, its link to the fleet, and the demo."""
