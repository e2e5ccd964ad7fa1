"""What viewers are sent as it happens."""
