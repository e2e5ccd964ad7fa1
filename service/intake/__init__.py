"""Take in uploaded files and messages. Messages are journalled, acknowledged, and later packed into blocks."""
