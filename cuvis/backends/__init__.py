"""The backends that draw jobs."""
