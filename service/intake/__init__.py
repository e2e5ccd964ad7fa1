"""The one writer of messages: commit to the journal, acknowledge, and later pack into blocks."""
