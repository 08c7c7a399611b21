"""The default method: a search on the task count over priced block-coordinate steps."""
