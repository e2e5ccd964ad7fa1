"""Reads MQTT payloads. `message` is what a device must send, and `decoder` is where a payload goes in."""
