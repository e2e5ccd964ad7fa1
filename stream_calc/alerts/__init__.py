"""Alert conditions. Each is a fold over segments or samples, so files, live data and replays give the same alerts."""
