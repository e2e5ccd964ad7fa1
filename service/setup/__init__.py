"""Setting up a test in the browser: drafts of plans, their previews, and saving them as files."""
