"""One file a study: what it runs, what it counts and what its page says."""
