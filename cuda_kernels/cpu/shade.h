// Shades what won in a tile, a row of blocks at a time.
#pragma once

#include "filter.h"
#include "fragments.h"

namespace cuvis {

// What shading keeps for a tile beyond a row of blocks. Frames that do not need a part never touch its memory.
struct TileSums {
  Rgba<Floats> total[kTileBlocks];  // over passes and rounds
  PerSample<Floats> transmittance;
  Splats splats;
};

class Shader {
 public:
  Shader(Tile& tile, TileSums& kept)
      : tile_(tile), job_(*tile.job), kept_(kept), by_sample_(job_.view.blending || job_.view.filter != kFilterBox) {}

  // Returns the blocks of the row in which anything was hit.
  unsigned shade_row(int row);

  // For the box filter: the sum over the samples of each of those blocks.
  const Rgba<Floats>* sums[kLanes];

 private:
  // The samples of a block's pixels that one triangle each has won.
  struct Group {
    Ints layers;  // a bit for each
    Floats count;
    int block;
    unsigned lanes;
    int vector;  // in the fragments, or -1 if it is packed
  };
  static constexpr int kMostGroups = 48, kPacked = 8 * kLanes;

  unsigned shade_centres(int row);
  void shade_samples(int row, unsigned columns);
  void shade_pixels(int block, Ints id);
  void flush_groups();
  void deliver(const Group& group, const Shaded<Floats>& shaded);
  void composite(int layer, int block, Mask lanes, Shaded<Floats> shaded);
  void shade_all();

  Tile& tile_;
  const Job& job_;
  TileSums& kept_;
  const bool by_sample_;  // whether a fragment must be told to each of its samples
  Rgba<Floats> sums_[kLanes];
  Fragments fragments_;

  Group groups_[kMostGroups];
  float packed_[5][kPacked + kLanes];  // a Sample, and then a Shaded
  int packed_ids_[kPacked + kLanes];
  int packed_count_ = 0, group_count_ = 0;
};

}  // namespace cuvis
