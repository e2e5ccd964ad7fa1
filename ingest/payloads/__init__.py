"""Payloads to rows: one small reader for each format, and the decoder that picks among them."""
