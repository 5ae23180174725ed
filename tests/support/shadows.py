"""Smaller shadow maps, which the slow backends can draw quickly."""

from cuvis.pipeline import lights, prepared


def shrink_maps(monkeypatch, size):
    for module in (lights, prepared):
        monkeypatch.setattr(module, "SHADOW_SIZE", size)
