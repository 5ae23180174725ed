#include "transform.h"

#include <algorithm>
#include <array>
#include <memory>

#include "../shared/cluster.h"

namespace cuvis {
namespace {

// Calls visit(slice, begin, end) for even slices of [0, count).
template <class Visit>
void for_each_slice(Pool& pool, size_t count, size_t slices, Visit visit) {
  pool.for_each(slices, [&](int, size_t slice) { visit(slice, count * slice / slices, count * (slice + 1) / slices); });
}

size_t slices_for(const Pool& pool, size_t count) { return std::clamp<size_t>(count / 16384, 1, 4 * pool.size()); }

// The least corner of the finite vertices, and 1 over the longest side of their box.
std::pair<Vec3<float>, float> measure_form(Pool& pool, const Form& form, size_t vertex_count) {
  using Box = std::array<float, 6>;  // the least x, y and z, and the same of their negatives
  const Box empty{kLargest, kLargest, kLargest, kLargest, kLargest, kLargest};
  std::vector<Box> boxes(slices_for(pool, vertex_count));
  for_each_slice(pool, vertex_count, boxes.size(), [&](size_t slice, size_t begin, size_t end) {
    Box box = empty;
    for (const float* p = form.vertices + 8 * begin; p < form.vertices + 8 * end; p += 8) {
      if (!(abs(p[0]) + abs(p[1]) + abs(p[2]) < kLargest)) continue;
      for (int k = 0; k < 3; ++k) box[k] = min(box[k], p[k]), box[3 + k] = min(box[3 + k], -p[k]);
    }
    boxes[slice] = box;
  });
  Box all = empty;
  for (const Box& box : boxes) {
    for (int k = 0; k < 6; ++k) all[k] = min(all[k], box[k]);
  }
  return {{all[0], all[1], all[2]}, 1.0f / max3(-all[3] - all[0], -all[4] - all[1], -all[5] - all[2])};
}

}  // namespace

// A radix sort.
void order_triangles(Pool& pool, const Form& form, size_t vertex_count, int* ordered) {
  constexpr int kDigitBits = 11, kDigits = 1 << kDigitBits;
  const size_t count = form.triangle_count, slices = slices_for(pool, count);
  const auto extent = measure_form(pool, form, vertex_count);
  const std::unique_ptr<uint64_t[]> memory(new uint64_t[2 * count]);
  uint64_t *from = memory.get(), *to = from + count;
  for_each_slice(pool, count, slices, [&](size_t, size_t begin, size_t end) {
    for (size_t t = begin; t < end; t += kLanes) {
      const Ints triangle = min(lane_numbers() + Ints(int(t)), Ints(int(end - 1)));
      const Spilled order(cluster_order(load_positions<Floats>(form, triangle), extent.first, extent.second));
      for (size_t k = 0; k < kLanes && t + k < end; ++k)
        from[t + k] = uint64_t{unsigned(order.lane[k])} << 32 | (t + k);
    }
  });
  if (count < kDigits) std::sort(from, from + count);
  std::vector<std::array<unsigned, kDigits>> starts(count < kDigits ? 0 : slices);
  for (int shift = 32; shift < 64 && !starts.empty(); shift += kDigitBits, std::swap(from, to)) {
    for_each_slice(pool, count, slices, [&, from, shift](size_t slice, size_t begin, size_t end) {
      starts[slice].fill(0);
      for (size_t t = begin; t < end; ++t) ++starts[slice][from[t] >> shift & (kDigits - 1)];
    });
    for (unsigned digit = 0, total = 0; digit < kDigits; ++digit) {
      for (auto& start : starts) total += std::exchange(start[digit], total);
    }
    for_each_slice(pool, count, slices, [&, from, to, shift](size_t slice, size_t begin, size_t end) {
      for (size_t t = begin; t < end; ++t) to[starts[slice][from[t] >> shift & (kDigits - 1)]++] = from[t];
    });
  }
  for_each_slice(pool, count, slices, [&](size_t, size_t begin, size_t end) {
    for (size_t t = begin; t < end; ++t) ordered[t] = static_cast<int>(from[t] & 0xFFFFFFFF);
  });
  std::fill(ordered + count, ordered + size_t(form.cluster_count) * kClusterSize, -1);
}

void gather_clusters(Pool& pool, const Form& form, float* corners, float* boxes) {
  const size_t slices = slices_for(pool, form.triangle_count);
  for_each_slice(pool, form.cluster_count, slices, [&](size_t, size_t begin, size_t end) {
    for (size_t cluster = begin; cluster < end; ++cluster) {
      Floats low[3] = {kLargest, kLargest, kLargest}, high[3] = {-kLargest, -kLargest, -kLargest};
      for (int batch = 0; batch < kClusterBatches; ++batch) {
        const Ints triangle = cluster_triangles(form, cluster, batch);
        Floats vertex[3][4];
        load_corners<8>(form.vertices, form.triangles, max(triangle, Ints(0)), vertex);
        Mask counts = triangle >= Ints(0);
        for (int k = 0; k < 9; ++k) {
          vertex[k / 3][k % 3].store(corners + corner_offset(cluster, batch, k));
          counts = counts && abs(vertex[k / 3][k % 3]) < Floats(INFINITY);
        }
        for (int axis = 0; axis < 3; ++axis) {
          const Floats &a = vertex[0][axis], &b = vertex[1][axis], &c = vertex[2][axis];
          low[axis] = select(counts, min(low[axis], min3(a, b, c)), low[axis]);
          high[axis] = select(counts, max(high[axis], max3(a, b, c)), high[axis]);
        }
      }
      for (size_t axis = 0; axis < 3; ++axis) {
        box_side(-greatest(-low[axis]), greatest(high[axis]), boxes[axis * form.box_stride + cluster],
                 boxes[(3 + axis) * form.box_stride + cluster]);
      }
    }
  });
}

}  // namespace cuvis
