"""Smaller shadow maps, which the slow backends can draw quickly."""

from cuvis.pipeline import lights, stage


def shrink_maps(monkeypatch, size):
    for module in (lights, stage):
        monkeypatch.setattr(module, "SHADOW_SIZE", size)
