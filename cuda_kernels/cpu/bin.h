// Sorts clusters and triangles into tiles. A cluster that is small on screen stays whole, and is set up only in the
// tiles where hi-Z cannot reject it. A large sharp one is set up here, once, and its triangles are binned alone.
#pragma once

#include <vector>

#include "tile.h"

namespace cuvis {

template <class F>
struct Triangle {
  Outline<F> outline;
  IntOf<F> id, draw;
  DepthPlane<F> plane;
  F unused;
};
static_assert(sizeof(Triangle<float>) == kLanes * sizeof(float), "16 triangles transpose into a Triangle<Floats>");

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

  void clear(const Job& job);
  // Vectors `first` up to `last` of a draw: of 16 clusters each or, in clip space, of 16 triangles.
  void add(const Job& job, int draw_index, int first, int last);
  void take(const Triangle<float>& triangle, const PixelBox<int>& pixels);
  void take(const Triangle<Floats>& batch, const PixelBox<Ints>& pixels, const Mask& active);
  void sort(const TileGrid& grid);

  size_t count_in(int tile) const { return ends_.empty() ? 0 : ends_[tile] - (tile ? ends_[tile - 1] : 0); }
  // Indices of `entries`.
  const unsigned* sorted_in(int tile) const { return sorted_.data() + (ends_[tile] - count_in(tile)); }

 private:
  void add_clusters(const Job& job, int draw_index, int first);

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
  void clear() { size_ = 0; }
  void add(const Bins& bins, int index, const Tile& tile);
  void sort();

  size_t size() const { return size_; }
  const Visit& operator[](size_t k) const { return visits_[order_[k] & 0xFFFFFFFF]; }

 private:
  size_t size_ = 0;
  std::vector<Visit> visits_;  // these only grow
  std::vector<uint64_t> order_, spare_;
};

}  // namespace cuvis
