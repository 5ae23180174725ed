// A list of vectors of fragments, shaded together.
#pragma once

#include "../shared/shade.h"
#include "tile.h"

namespace cuvis {

struct Fragments {
  static constexpr int kMost = 32;
  int size = 0;
  Ints id[kMost];  // kNoId in the lanes that are not in use
  Sample<Floats> sample[kMost];
  Shaded<Floats> shaded[kMost];  // zero there
};

// Fills in `shaded`.
void shade_fragments(const Job& job, Fragments& fragments);

}  // namespace cuvis
