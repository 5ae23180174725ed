"""The names that rendering options accept. The command's help reads these, so this file imports nothing."""

BACKENDS = ("auto", "cuda", "cpu", "numpy", "cuda-sim")

PICTURE_OUTPUTS = ("image", "color", "sharp")
LABEL_OUTPUTS = (
    "depth",
    "instance_id",
    "triangle_id",
    "barycentrics",
    "position",
    "normal",
    "albedo",
    "uv",
    "flow",
    "flow_visible",
)
OUTPUTS = PICTURE_OUTPUTS + LABEL_OUTPUTS

# These three are in the order of their constants in cuda_kernels/shared/records.h.
SHADINGS = ("pbr", "diffuse", "unlit")
FILTERS = ("box", "triangle", "gaussian")
BOUNDINGS = ("auto", "box", "interval", "interleave", "dual-space")

SHADE_PER = ("pixel", "sample")
TONE_MAPS = ("neutral",)
STYLES = ("solid", "wireframe", "hidden-line", "haloed")
CULLS = ("none", "back", "front")
