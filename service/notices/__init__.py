"""Send notices of alerts by webhook, e-mail or MQTT."""
