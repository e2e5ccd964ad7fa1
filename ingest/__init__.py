"""Bytes to validated rows: MQTT, payload formats, files and the simulator."""
