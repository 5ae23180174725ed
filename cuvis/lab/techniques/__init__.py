"""The techniques that the renderer itself does not use, in plain NumPy."""
