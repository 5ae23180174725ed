"""Turns a scene and a camera into the jobs that a backend draws."""
