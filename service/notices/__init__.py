"""Telling people of alerts, by webhook, e-mail or MQTT."""
