"""Many frames into a folder, with a manifest, resumable and on as many machines as there are."""
