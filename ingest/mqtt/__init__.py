"""MQTT: the built-in listener, the subscriber to a broker, and the publisher."""
