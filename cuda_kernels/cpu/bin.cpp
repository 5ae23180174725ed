#include "bin.h"

#include <algorithm>

#include "../shared/bounds.h"
#include "setup.h"

namespace cuvis {
namespace {

// Beyond this many tiles, setting a cluster up in each costs more than binning its triangles.
constexpr int kMostTilesForWhole = 9;

CUVIS_INLINE void add_entry(std::vector<Entry>& entries, const PixelBox<int>& box, float nearest, int draw, int index) {
  using Short = unsigned short;
  Entry& entry = entries.emplace_back();
  entry.left = Short(box.left), entry.top = Short(box.top), entry.right = Short(box.right);
  entry.bottom = Short(box.bottom), entry.nearest = nearest, entry.draw = draw, entry.index = index;
}

template <class Add>
void for_each_overlap(const std::vector<Entry>& entries, const TileGrid& grid, Add add) {
  const unsigned columns = grid.columns, total = static_cast<unsigned>(entries.size());
  for (unsigned k = 0; k < total; ++k) {
    const unsigned left = entries[k].left / kTileSide, right = entries[k].right / kTileSide;
    for (unsigned row = entries[k].top / kTileSide, last = entries[k].bottom / kTileSide; row <= last; ++row) {
      for (unsigned column = left; column <= right; ++column) add(row * columns + column, k);
    }
  }
}

float nearest_in(const View& view, const DepthPlane<float>& plane, const PixelBox<int>& box) {
  return nearest_key_around(plane, centred(0.5f * to_float(box.left + box.right), view.width),
                            centred(0.5f * to_float(box.top + box.bottom), view.height),
                            0.5f * to_float(box.right - box.left + 1), 0.5f * to_float(box.bottom - box.top + 1));
}

// Orders as the depth does.
unsigned rank_of(const Visit& visit) {
  const int bits = bits_of(visit.nearest);
  return static_cast<unsigned>(bits ^ (bits >> 31 | INT_MIN));
}

}  // namespace

void Bins::clear(const Job& job) {
  window = {0, 0, job.view.width - 1, job.view.height - 1};
  if (!job.view.stochastic) offsets = subpixel_range(job);
  entries.clear(), triangles.clear(), ends_.clear();
}

void Bins::add(const Job& job, int draw_index, int first, int last) {
  for (int vector = first; vector < last; ++vector) {
    if (job.view.projection == kClipSpace) {
      set_up_clip_space(job, vector * kLanes, *this);
    } else {
      add_clusters(job, draw_index, vector * kLanes);
    }
  }
}

void Bins::take(const Triangle<float>& triangle, const PixelBox<int>& pixels) {
  add_entry(entries, pixels, triangle.plane.nearest, -1, static_cast<int>(triangles.size()));
  triangles.push_back(triangle);
}

void Bins::take(const Triangle<Floats>& batch, const PixelBox<Ints>& pixels, const Mask& active) {
  // Transposing the whole vector costs less than picking out three lanes.
  Floats rows[kLanes];
  transpose([&](int field) { return reinterpret_cast<const float*>(&batch) + field * kLanes; }, rows);
  for_each_lane(bits_of(active), [&](int lane) {
    add_entry(entries, lane_of(pixels, lane), batch.plane.nearest[lane], -1, static_cast<int>(triangles.size()));
    std::memcpy(static_cast<void*>(&triangles.emplace_back()), rows + lane, sizeof rows[lane]);
  });
}

void Bins::add_clusters(const Job& job, int draw_index, int first) {
  const Draw& draw = job.draws[draw_index];
  const Form &form = job.forms[job.poses[draw.pose_begin].form], &later = job.forms[job.poses[draw.pose_end].form];
  Floats begin[6], end[6];
  for (size_t k = 0; k < 6; ++k) {
    begin[k] = Floats::load(form.boxes + k * form.box_stride + first);
    end[k] = Floats::load(later.boxes + k * form.box_stride + first);
  }
  const ClusterBounds<Floats> bounds = bound_cluster(job, draw, begin, end);
  const PixelBox<Ints>& box = bounds.pixels;
  const Mask visible = bounds.visible && lane_numbers() < Ints(form.cluster_count - first);
  const Ints tiles = area_of({box.left >> 6, box.top >> 6, box.right >> 6, box.bottom >> 6});
  const Mask whole = Mask(job.view.stochastic) || tiles <= Ints(kMostTilesForWhole);
  for_each_lane(bits_of(visible && whole), [&](int lane) {
    add_entry(entries, lane_of(box, lane), bounds.nearest[lane], draw_index, first + lane);
  });
  for_each_lane(bits_of(visible && !whole), [&](int lane) { set_up_cluster(job, draw_index, first + lane, *this); });
}

// A counting sort: count, sum, scatter.
void Bins::sort(const TileGrid& grid) {
  if (entries.empty()) return;
  ends_.assign(grid.size(), 0);
  for_each_overlap(entries, grid, [&](unsigned tile, unsigned) { ++ends_[tile]; });
  size_t total = 0;
  for (size_t& end : ends_) total += std::exchange(end, total);
  if (sorted_.size() < total) sorted_.resize(total);
  for_each_overlap(entries, grid, [&](unsigned tile, unsigned entry) { sorted_[ends_[tile]++] = entry; });
}

void Agenda::add(const Bins& bins, int index, const Tile& tile) {
  const size_t added = bins.count_in(index);
  if (!added) return;
  if (visits_.size() < size_ + added)
    visits_.resize(2 * (size_ + added)), order_.resize(visits_.size()), spare_.resize(visits_.size());
  Visit* visit = visits_.data() + std::exchange(size_, size_ + added);
  const PixelBox<int> window = tile.window;
  const Entry* entries = bins.entries.data();
  for (const unsigned *sorted = bins.sorted_in(index), *end = sorted + added; sorted < end; ++sorted, ++visit) {
    const Entry entry = entries[*sorted];
    const PixelBox<int> pixels = intersect(entry.pixels(), window);
    const Triangle<float>* triangle = entry.draw < 0 ? &bins.triangles[entry.index] : nullptr;
    const auto block = [](int pixel) { return static_cast<unsigned char>(pixel >> 2 & (kLanes - 1)); };
    *visit = {triangle,
              entry.draw,
              entry.index,
              triangle ? nearest_in(tile.job->view, triangle->plane, pixels) : entry.nearest,
              block(pixels.left),
              block(pixels.top),
              block(pixels.right),
              block(pixels.bottom)};
  }
}

// Two passes of a radix sort, on the depths' bits spread over their range.
void Agenda::sort() {
  constexpr int kDigitBits = 6, kDigits = 1 << kDigitBits;
  const size_t total = size_;
  const Visit* visits = visits_.data();
  uint64_t *order = order_.data(), *spare = spare_.data();
  unsigned least = ~0u, most = 0;
  for (size_t k = 0; k < total; ++k)
    least = std::min(least, rank_of(visits[k])), most = std::max(most, rank_of(visits[k]));
  const int shift = std::max(32 - __builtin_clz((most - least) | 1) - 2 * kDigitBits, 0);
  for (size_t k = 0; k < total; ++k) order[k] = uint64_t{(rank_of(visits[k]) - least) >> shift} << 32 | k;
  if (total <= 12) return std::sort(order, order + total);
  const auto low = [](uint64_t key) { return key >> 32 & (kDigits - 1); };
  const auto high = [](uint64_t key) { return key >> (32 + kDigitBits); };
  unsigned lows[kDigits] = {}, highs[kDigits] = {};
  for (size_t k = 0; k < total; ++k) ++lows[low(order[k])], ++highs[high(order[k])];
  for (unsigned digit = 0, low_sum = 0, high_sum = 0; digit < kDigits; ++digit) {
    low_sum += std::exchange(lows[digit], low_sum), high_sum += std::exchange(highs[digit], high_sum);
  }
  for (size_t k = 0; k < total; ++k) spare[lows[low(order[k])]++] = order[k];
  for (size_t k = 0; k < total; ++k) order[highs[high(spare[k])]++] = spare[k];
}

}  // namespace cuvis
