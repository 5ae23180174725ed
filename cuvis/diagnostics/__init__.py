"""Checks that users can run on their own machine: which backends work, and whether one draws what it should."""
