// Sorts clusters and triangles into tiles. A cluster that is small on screen stays whole, and is set up only in the
// tiles where hi-Z cannot reject it. A large sharp one is set up here, once, and its triangles are binned alone.
#pragma once

#include <algorithm>
#include <vector>

#include "../shared/bounds.h"
#include "setup.h"

namespace cuvis {

struct TileGrid {
  int width, height, columns, rows;

  explicit TileGrid(const View& view)
      : width(view.width),
        height(view.height),
        columns((width + kTileSide - 1) / kTileSide),
        rows((height + kTileSide - 1) / kTileSide) {}
  int size() const { return columns * rows; }
  PixelBox<int> window(int tile) const {
    const int left = tile % columns * kTileSide, top = tile / columns * kTileSide;
    return {left, top, min(left + kTileSide, width) - 1, min(top + kTileSide, height) - 1};
  }
};

struct Entry {
  unsigned short left, top, right, bottom;
  float nearest;
  int draw;   // -1 for a triangle
  int index;  // of the cluster in its form, or of the triangle in its Bins

  PixelBox<int> pixels() const { return {left, top, right, bottom}; }
};

// What one worker has binned; no other writes to it.
class Bins {
 public:
  PixelBox<int> window, offsets;
  std::vector<Entry> entries;
  std::vector<Triangle<float>> triangles;

  void clear(const Job& job) {
    window = {0, 0, job.view.width - 1, job.view.height - 1};
    if (!job.view.stochastic) offsets = subpixel_range(job);
    entries.clear(), triangles.clear(), ends_.clear();
  }

  // Vectors `first` up to `last` of a draw: of 16 clusters each or, in clip space, of 16 triangles.
  void add(const Job& job, int draw_index, int first, int last) {
    for (int vector = first; vector < last; ++vector) {
      if (job.view.projection == kClipSpace) {
        set_up_clip_space(job, vector * kLanes, *this);
      } else {
        add_clusters(job, draw_index, vector * kLanes);
      }
    }
  }

  void take(const Triangle<float>& triangle, const PixelBox<int>& pixels) {
    add_entry(pixels, triangle.plane.nearest, -1, static_cast<int>(triangles.size()));
    triangles.push_back(triangle);
  }

  CUVIS_BULKY void take(const Triangle<Floats>& batch, const PixelBox<Ints>& pixels, const Mask& active) {
    for_each_lane(bits_of(active), [&](int lane) { take(lane_of(batch, lane), lane_of(pixels, lane)); });
  }

  // A counting sort: count, sum, scatter.
  void sort(const TileGrid& grid) {
    if (entries.empty()) return;
    ends_.assign(grid.size(), 0);
    for_each_overlap(grid, [&](unsigned tile, unsigned) { ++ends_[tile]; });
    size_t total = 0;
    for (size_t& end : ends_) total += std::exchange(end, total);
    if (sorted_.size() < total) sorted_.resize(total);
    for_each_overlap(grid, [&](unsigned tile, unsigned entry) { sorted_[ends_[tile]++] = entry; });
  }

  size_t count_in(int tile) const { return ends_.empty() ? 0 : ends_[tile] - (tile ? ends_[tile - 1] : 0); }

  template <class Visit>
  void for_each_in(int tile, Visit visit) const {
    for (size_t left = count_in(tile); left; --left) visit(entries[sorted_[ends_[tile] - left]]);
  }

 private:
  // Beyond this many tiles, setting a cluster up in each costs more than binning its triangles.
  static constexpr int kMostTilesForWhole = 9;

  CUVIS_INLINE void add_entry(const PixelBox<int>& box, float nearest, int draw, int index) {
    using Short = unsigned short;
    Entry& entry = entries.emplace_back();
    entry.left = Short(box.left), entry.top = Short(box.top), entry.right = Short(box.right);
    entry.bottom = Short(box.bottom), entry.nearest = nearest, entry.draw = draw, entry.index = index;
  }

  void add_clusters(const Job& job, int draw_index, int first) {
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
    const Mask whole = Mask(job.view.stochastic) || area_of({box.left >> 6, box.top >> 6, box.right >> 6,
                                                             box.bottom >> 6}) <= Ints(kMostTilesForWhole);
    for_each_lane(bits_of(visible && whole),
                  [&](int lane) { add_entry(lane_of(box, lane), bounds.nearest[lane], draw_index, first + lane); });
    for_each_lane(bits_of(visible && !whole), [&](int lane) { set_up_cluster(job, draw_index, first + lane, *this); });
  }

  template <class Visit>
  void for_each_overlap(const TileGrid& grid, Visit visit) const {
    const unsigned columns = grid.columns, total = static_cast<unsigned>(entries.size());
    for (unsigned k = 0; k < total; ++k) {
      const unsigned left = entries[k].left / kTileSide, right = entries[k].right / kTileSide;
      for (unsigned row = entries[k].top / kTileSide, last = entries[k].bottom / kTileSide; row <= last; ++row) {
        for (unsigned column = left; column <= right; ++column) visit(row * columns + column, k);
      }
    }
  }

  std::vector<size_t> ends_;  // by tile
  std::vector<unsigned> sorted_;
};

// One entry as a tile sees it.
struct Visit {
  const Triangle<float>* triangle;  // null for a cluster
  int draw, cluster;
  float nearest;
  unsigned char left, top, right, bottom;

  PixelBox<int> blocks() const { return {left, top, right, bottom}; }
};

// A tile's entries from all workers, roughly from front to back. The order only decides how much hi-Z rejects.
class Agenda {
 public:
  void clear() { visits_.clear(); }
  size_t size() const { return visits_.size(); }
  const Visit& operator[](size_t k) const { return visits_[order_[k] & 0xFFFFFFFF]; }

  void add(const Bins& bins, int index, const Tile& tile) {
    bins.for_each_in(index, [&](const Entry& entry) {
      using Byte = unsigned char;
      const PixelBox<int> pixels = intersect(entry.pixels(), tile.window), blocks = tile.blocks_of(pixels);
      Visit& visit = visits_.emplace_back();
      visit.triangle = entry.draw < 0 ? &bins.triangles[entry.index] : nullptr;
      visit.draw = entry.draw, visit.cluster = entry.index;
      visit.nearest = visit.triangle ? nearest_in(tile.job->view, visit.triangle->plane, pixels) : entry.nearest;
      visit.left = Byte(blocks.left), visit.top = Byte(blocks.top);
      visit.right = Byte(blocks.right), visit.bottom = Byte(blocks.bottom);
    });
  }

  // Two passes of a radix sort, on the depths' bits spread over their range.
  void sort() {
    const size_t total = visits_.size();
    order_.resize(total), spare_.resize(total);
    unsigned least = ~0u, most = 0;
    for (const Visit& visit : visits_) least = std::min(least, rank(visit)), most = std::max(most, rank(visit));
    const int shift = std::max(32 - __builtin_clz((most - least) | 1) - 2 * kDigitBits, 0);
    for (size_t k = 0; k < total; ++k) order_[k] = uint64_t{(rank(visits_[k]) - least) >> shift} << 32 | k;
    if (total <= 16) return std::sort(order_.begin(), order_.end());
    for (int bit = 32; bit < 32 + 2 * kDigitBits; bit += kDigitBits, order_.swap(spare_)) {
      unsigned starts[kDigits] = {}, sum = 0;
      for (const uint64_t key : order_) ++starts[key >> bit & (kDigits - 1)];
      for (unsigned& start : starts) sum += std::exchange(start, sum);
      for (const uint64_t key : order_) spare_[starts[key >> bit & (kDigits - 1)]++] = key;
    }
  }

 private:
  static constexpr int kDigitBits = 6, kDigits = 1 << kDigitBits;

  static unsigned rank(const Visit& visit) {
    const int bits = bits_of(visit.nearest);
    return static_cast<unsigned>(bits ^ (bits >> 31 | INT_MIN));
  }

  static float nearest_in(const View& view, const DepthPlane<float>& plane, const PixelBox<int>& box) {
    return nearest_key_around(plane, centred(0.5f * to_float(box.left + box.right), view.width),
                              centred(0.5f * to_float(box.top + box.bottom), view.height),
                              0.5f * to_float(box.right - box.left + 1), 0.5f * to_float(box.bottom - box.top + 1));
  }

  std::vector<Visit> visits_;
  std::vector<uint64_t> order_, spare_;
};

}  // namespace cuvis
