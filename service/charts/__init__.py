"""What the dashboard draws: any length of test, thinned to a size that a browser draws at once."""
