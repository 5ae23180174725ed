// Writes a tile's labels and raw keys.
#pragma once

#include "../shared/labels.h"
#include "resolve.h"

namespace cuvis {

void clear_labels(const Canvas& canvas, const Outputs& outputs);
// From the keys of a layer that lies at the pixel's centre.
void write_labels(const Tile& tile, int layer, const Canvas& canvas, const FlowTarget& target, const Outputs& outputs);

// The results of a job in clip space, which has `depth_layers` values for each sample.
void clear_hits(const Canvas& canvas, const Outputs& outputs, size_t per_pixel);
void write_hits(const Tile& tile, const Canvas& canvas, const Outputs& outputs, size_t depth_layers, size_t round);

}  // namespace cuvis
