// Deals a form's triangles into clusters, and reads them back a vector at a time.
#pragma once

#include "../shared/transform.h"
#include "pool.h"
#include "simd_memory.h"

namespace cuvis {

constexpr int kClusterBatches = kClusterSize / kLanes;

// Fills Form::cluster_triangles.
void order_triangles(Pool& pool, const Form& form, size_t vertex_count, int* ordered);
// Fills Form::corners and Form::boxes.
void gather_clusters(Pool& pool, const Form& form, float* corners, float* boxes);

inline Ints cluster_triangles(const Form& form, size_t cluster, int batch) {
  return Ints::load(form.cluster_triangles + cluster * kClusterSize + batch * kLanes);
}

// Where value k of a batch's nine lies in Form::corners.
inline size_t corner_offset(size_t cluster, int batch, int k) {
  return (cluster * 9 + k) * kClusterSize + batch * kLanes;
}

CUVIS_INLINE Corners<Floats> cluster_corners(const Form& form, size_t cluster, int batch) {
  const auto at = [&](int k) { return Floats::load(form.corners + corner_offset(cluster, batch, k)); };
  return {{{at(0), at(1), at(2)}, {at(3), at(4), at(5)}, {at(6), at(7), at(8)}}};
}

}  // namespace cuvis
