// A vector of blurred triangles, set up for a tile.
#pragma once

#include "map_lanes.h"
#include "tile.h"

namespace cuvis {

struct Swept {
  const Draw* draw;
  unsigned layers;  // those of the pass that have samples of the draw
  Cell cells[kPassSamples];

  Ints triangle;
  MovingTriangle<Floats> moving;
  Sweep<Floats> sweep;
  // Whether the triangles being tested are in perspective, written by the depth test alone,
  // and such that `key_depth` is `covered_depth` from near on.
  bool ordinary;
};

// Pairs of a triangle and a block, for the test of all 16 samples at once. With `thin`, the list is first thinned by
// the triangles' sweeps: by each sample's own place in them, or else by `pixels`.
void test_blocks(Tile& tile, Pairs& pairs, const Swept& swept, int layer, bool thin, const PixelBox<Ints>& pixels);

// For triangles that can hit only a few samples of a block, because they are tiny or their blur is wide: packs the
// samples that can hit any of them, and then the pairs of a triangle and a sample, into full vectors. `all` bounds
// them together.
void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all);

}  // namespace cuvis
