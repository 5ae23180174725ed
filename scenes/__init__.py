"""The example scenes, as TOML files."""
