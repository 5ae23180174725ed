"""Meshes, materials, lights, keyframes and cameras: plain, validated and immutable."""
