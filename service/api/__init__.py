"""The HTTP API and the WebSocket: one module for each group of routes."""
