// The fragments of a list that one draw shades. They go through several short loops, which the processor overlaps far
// better than the one long chain from an id to a colour.
#pragma once

#include "fragments.h"

namespace cuvis {

// Some lanes of one vector.
struct Part {
  Ints triangle;  // valid in the other lanes too
  int vector;
  unsigned lanes;
  bool is_first;  // of its vector
};

struct Run {
  const Job& job;
  Fragments& fragments;
  const Draw* draw;
  int size;
  Part parts[Fragments::kMost];

  Run(const Job& job_, Fragments& fragments_) : job(job_), fragments(fragments_) {}
};

// Sets all that `shading_normal` and `lit_color` read of a site.
CUVIS_INLINE void look(Site<Floats>& site, const Sample<Floats>& sample) {
  site.progress = progress_at(site.draw, sample.time), site.ray = ray_of(site.job.view, sample);
}

CUVIS_INLINE void merge(Fragments& fragments, const Part& part, const Shaded<Floats>& shaded) {
  Shaded<Floats>& held = fragments.shaded[part.vector];
  if (part.lanes == kAllLanes) return void(held = shaded);
  const Mask lanes = Mask::from_bits(part.lanes);
  const Shaded<Floats> rest = part.is_first ? Shaded<Floats>{{{0.0f, 0.0f, 0.0f}, 0.0f}, 0.0f} : held;
  held = {{select(lanes, shaded.color.rgb, rest.color.rgb), select(lanes, shaded.color.alpha, rest.color.alpha)},
          select(lanes, shaded.passes, rest.passes)};
}

// Leaves in the run the few parts that need `shade_general` after all.
void shade_plain(Run& run);
void shade_general(const Run& run);

}  // namespace cuvis
