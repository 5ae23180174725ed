"""The cuvis command."""
