// From a tile's agenda to its keys.
#pragma once

#include "bin.h"
#include "transform.h"

namespace cuvis {

void raster_sharp(Tile& tile, Pairs& pairs, const Agenda& agenda);
void raster_stochastic(Tile& tile, Pairs& pairs, const Agenda& agenda);

CUVIS_INLINE void prefetch_cluster(const Job& job, const Visit& visit) {
  const Form& form = job.forms[job.poses[job.draws[visit.draw].pose_begin].form];
  CUVIS_UNROLL
  for (int batch = 0; batch < kClusterBatches; ++batch) {
    CUVIS_UNROLL
    for (int k = 0; k < 9; ++k) __builtin_prefetch(form.corners + corner_offset(visit.cluster, batch, k));
    __builtin_prefetch(form.cluster_triangles + size_t(visit.cluster) * kClusterSize + batch * kLanes);
  }
}

// Calls draw(visit) for what hi-Z does not reject. The next to pass is found first, so that its corners are on their
// way from memory meanwhile, and no hidden cluster's are fetched.
template <class Draw>
CUVIS_INLINE void for_each_shown(Tile& tile, const Agenda& agenda, Draw draw) {
  const auto shows = [&](const Visit& visit) {
    const bool may_show = tile.may_show(visit.blocks(), visit.nearest);
    tile.counts.tiles_culled += !may_show;
    return may_show;
  };
  const Visit* held = nullptr;
  for (size_t k = 0; k <= agenda.size(); ++k) {
    if (k % 32 == 31) tile.check();
    const Visit* next = k < agenda.size() ? &agenda[k] : nullptr;
    if (next && !shows(*next)) continue;
    if (next && !next->triangle) prefetch_cluster(*tile.job, *next);
    if (held && (!held->triangle || shows(*held))) draw(*held);
    held = next;
  }
}

}  // namespace cuvis
