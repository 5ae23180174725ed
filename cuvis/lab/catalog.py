"""The studies by name. The command's help reads this, so it imports nothing."""

DEFAULT_SIZE = (320, 200)

STUDIES = {
    "blur": "Stochastic sampling, the accumulation buffer and 2D blur.",
    "bounds": "Five ways to pick the samples for a blurred triangle.",
    "coverage": "Samples, filters, exact area, subpixel bits, traversal orders and lines.",
    "culling": "Back faces, early Z, hi-Z, drawing order and a vertex cache.",
    "depth-precision": "Fixed, float and reversed float depth, by near and far.",
    "depth-compression": "Lossless tile codecs for depth and colour.",
    "ordering": "The painter's algorithm, a BSP tree and the Z-buffer.",
    "transparency": "Unsorted, frozen Z, sorted, peeled and exact blending.",
    "shading": "Shading frequency, interpolation, deferred shading and multisampling.",
}
