"""Data for the dashboard's charts, thinned so that a browser draws a test of any length quickly."""
