"""A small cache, for framebuffer blocks and for transformed vertices."""

from collections import OrderedDict
from collections.abc import Iterable


def run_cache(requests: Iterable[int], entries: int, *, lru: bool) -> tuple[list[int], list[int]]:
    """Returns the keys that missed, in order, and for each request which of those loads served it.

    A full cache drops its oldest entry: the one used longest ago if `lru`, else the one loaded longest ago.
    """
    held: OrderedDict[int, int] = OrderedDict()
    loads: list[int] = []
    served = []
    for key in requests:
        if key not in held:
            held[key] = len(loads)
            loads.append(key)
        elif lru:
            held.move_to_end(key)
        served.append(held[key])
        if len(held) > entries:
            held.popitem(last=False)
    return loads, served
