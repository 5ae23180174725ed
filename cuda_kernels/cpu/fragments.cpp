// Sorts fragments into runs.
#include "run.h"

namespace cuvis {
namespace {

bool suits_plain_run(const Job& job, const Draw& draw) {
  const Item& item = job.items[draw.item];
  const Material& material = job.materials[item.material];
  return is_plain(job, material) && !material.holdout && item.primitive == kTriangles &&
         job.poses[draw.pose_begin].form == job.poses[draw.pose_end].form && job.view.projection == kPerspective;
}

}  // namespace

void shade_fragments(const Job& job, Fragments& fragments) {
  unsigned used[Fragments::kMost], left[Fragments::kMost];  // lanes
  for (int k = 0; k < fragments.size; ++k) used[k] = left[k] = bits_of(fragments.id[k] != Ints(kNoId));
  Run run(job, fragments);
  for (int start = 0; start < fragments.size; ++start) {
    while (left[start]) {
      const int lane = __builtin_ctz(left[start]), index = find_item(job, fragments.id[start][lane]);
      const Item& item = job.items[index];
      const Draw& draw = find_draw(job, item, fragments.sample[start].time[lane]);
      const Ints first_id(item.first_triangle), end_id(end_of(job, index));
      run.draw = &draw, run.size = 0;
      // Giving up after a gap keeps this linear where every fragment has a draw of its own.
      for (int k = start, last = start; k < fragments.size && k <= last + 4; ++k) {
        const Ints id = fragments.id[k];
        unsigned lanes = left[k] & bits_of(id < end_id && !(id < first_id));
        if (item.draw_count > 1) lanes &= bits_of(is_during(draw, fragments.sample[k].time));
        if (k == start) lanes |= 1u << lane;  // so that the loop ends, whatever its time is
        if (!lanes) continue;
        const Ints filled =
            lanes == kAllLanes ? id : select(Mask::from_bits(lanes), id, Ints(fragments.id[k][__builtin_ctz(lanes)]));
        run.parts[run.size++] = {filled - first_id, k, lanes, left[k] == used[k]};
        left[k] &= ~lanes, last = k;
      }
      if (suits_plain_run(job, draw)) shade_plain(run);
      if (run.size) shade_general(run);
    }
  }
}

}  // namespace cuvis
