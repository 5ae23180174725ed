// The filters that are wider than a pixel: a tile spreads its samples over their neighbours, and the pixels along its
// sides are written again once the tiles around it are drawn.
#pragma once

#include <memory>

#include "resolve.h"

namespace cuvis {

constexpr int kApronSide = kTileSide + 2;  // a tile, and the pixels around it that its samples reach
constexpr int kWeight = 4, kChannels = 5;  // red, green, blue, alpha and weight

// The two outer rings of an apron, which are all that neighbours share.
struct Rim {
  float rows[4][kApronSide][kChannels], columns[4][kApronSide][kChannels];

  float* at(int y, int x) {
    const auto ring = [](int k) { return k < 2 ? k : k - kTileSide + 2; };
    return y < 2 || y >= kTileSide ? rows[ring(y)][x] : columns[ring(x)][y];
  }
};

// By tile; null for one so far from all that is drawn that it shows only the background.
using Rims = std::vector<std::unique_ptr<Rim>>;

class Splats {
 public:
  void begin_tile(const Tile& tile);
  void add(const Tile& tile, int layer, int block, const Rgba<Floats>& color);
  // After each row of blocks in each round; `hit` has the blocks that were added to.
  void end_row(const Tile& tile, int row, unsigned hit);
  void end_tile(const Tile& tile, const Resolver& resolver, Rim& rim) const;

  // Once all tiles have ended.
  void join(const Job& job, const Outputs& outputs, int index, const Rims& rims, Tile& tile);

 private:
  template <class Add>
  void for_each_neighbour(const Tile& tile, int layer, int block, Add add) const;
  void spill(int row, unsigned columns, int first_channel, int last_channel);
  void write(const Resolver& resolver, int block, const Mask& lanes) const;

  // For a row of blocks: its samples' sums in each of the nine pixels around their own.
  Floats sums_[kLanes][9][kChannels];
  float apron_[kChannels][kApronSide][kApronSide];
  float sharp_weights_[kPassSamples][9];
};

}  // namespace cuvis
