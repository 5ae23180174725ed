#include "filter.h"

#include "../shared/resolve.h"

namespace cuvis {
namespace {

// Calls visit(k, weight) for the nine pixels around a sample, row by row.
template <class F, class Visit>
CUVIS_INLINE void for_each_weight(int filter, const F& offset_x, const F& offset_y, Visit visit) {
  F across[3], down[3];
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const F pixel(to_float(k - 1));
    across[k] = filter_weight(filter, offset_x - pixel), down[k] = filter_weight(filter, offset_y - pixel);
  }
  CUVIS_UNROLL
  for (int k = 0; k < 9; ++k) visit(k, across[k % 3] * down[k / 3]);
}

// Calls visit(y, x) for the cells of an apron that lie `inset` from its outside.
template <class Visit>
void for_each_in_ring(int inset, Visit visit) {
  const int last = kApronSide - 1 - inset;
  for (int k = inset; k < last; ++k) visit(inset, k), visit(k, last), visit(last, k + 1), visit(k + 1, inset);
}

}  // namespace

void Splats::begin_tile(const Tile& tile) {
  std::memset(apron_, 0, sizeof apron_), std::memset(static_cast<void*>(sums_), 0, sizeof sums_);
  const Job& job = *tile.job;
  for (int layer = 0; !job.view.stochastic && layer < job.view.samples; ++layer) {
    const float* offset = job.layers[layer].low;
    for_each_weight(job.view.filter, offset[kOffsetX], offset[kOffsetY],
                    [&](int k, float weight) { sharp_weights_[layer][k] = weight; });
  }
}

template <class Add>
CUVIS_INLINE void Splats::for_each_neighbour(const Tile& tile, int layer, int block, Add add) const {
  if (tile.job->view.stochastic) {
    const Jitter<Floats> jitter = tile.jitter(layer, block);
    return for_each_weight(tile.job->view.filter, jitter.row[kOffsetX], jitter.row[kOffsetY], add);
  }
  CUVIS_UNROLL
  for (int k = 0; k < 9; ++k) add(k, Floats(sharp_weights_[layer][k]));
}

void Splats::add(const Tile& tile, int layer, int block, const Rgba<Floats>& color) {
  const Floats channels[] = {color.rgb.x, color.rgb.y, color.rgb.z, color.alpha};
  auto& sums = sums_[column_of(block)];
  for_each_neighbour(tile, layer, block, [&](int k, const Floats& weight) {
    CUVIS_UNROLL
    for (int c = 0; c < kWeight; ++c) sums[k][c] = mad(channels[c], weight, sums[k][c]);
  });
}

void Splats::end_row(const Tile& tile, int row, unsigned hit) {
  spill(row, hit, 0, kWeight - 1);
  if (tile.peeling) return;
  for (int column = 0; column < tile.block_columns(); ++column) {
    const int block = row * kLanes + column;
    const Floats counts = select(tile.in_image(block), Floats(1.0f), Floats(0.0f));
    auto& sums = sums_[column];
    for (int layer = 0; layer < tile.layers; ++layer) {
      for_each_neighbour(tile, layer, block, [&](int k, const Floats& weight) {
        sums[k][kWeight] = mad(counts, weight, sums[k][kWeight]);
      });
    }
  }
  spill(row, lane_range(0, tile.block_columns() - 1), kWeight, kWeight);
}

// Moves sums into the apron. In this order, no load straddles a store that is still on its way.
void Splats::spill(int row, unsigned columns, int first_channel, int last_channel) {
  typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
  for (int k = 0; k < 9; ++k) {
    for (int c = first_channel; c <= last_channel; ++c) {
      for_each_lane(columns, [&](int column) {
        const Four* sum = reinterpret_cast<const Four*>(&sums_[column][k][c]);
        CUVIS_UNROLL
        for (int y = 0; y < kBlockSide; ++y) {
          *reinterpret_cast<Four*>(&apron_[c][row * kBlockSide + k / 3 + y][column * kBlockSide + k % 3]) += sum[y];
        }
        sums_[column][k][c] = Floats(0.0f);
      });
    }
  }
}

void Splats::write(const Resolver& resolver, int block, const Mask& lanes) const {
  const auto channel = [&](int c) {
    return load_fours(
        [&](int y) { return &apron_[c][row_of(block) * kBlockSide + y + 1][column_of(block) * kBlockSide + 1]; });
  };
  resolver.write(block, bits_of(lanes), {{channel(0), channel(1), channel(2)}, channel(3)}, channel(kWeight));
}

void Splats::end_tile(const Tile& tile, const Resolver& resolver, Rim& rim) const {
  tile.for_each_block([&](int block) { write(resolver, block, tile.in_image(block)); });
  for (const int inset : {0, 1}) {
    for_each_in_ring(inset, [&](int y, int x) {
      float* kept = rim.at(y, x);
      for (int c = 0; c < kChannels; ++c) kept[c] = apron_[c][y][x];
    });
  }
}

void Splats::join(const Job& job, const Outputs& outputs, int index, const Rims& rims, Tile& tile) {
  const TileGrid grid(job.view);
  const int column = index % grid.columns, row = index / grid.columns;
  for_each_in_ring(1, [&](int y, int x) {
    float sum[kChannels] = {};
    for (int dy = -(y == 1 && row > 0); dy <= (y == kTileSide && row + 1 < grid.rows); ++dy) {
      for (int dx = -(x == 1 && column > 0); dx <= (x == kTileSide && column + 1 < grid.columns); ++dx) {
        Rim* rim = rims[index + dy * grid.columns + dx].get();
        if (!rim) continue;
        const float* part = rim->at(y - dy * kTileSide, x - dx * kTileSide);
        for (int c = 0; c < kChannels; ++c) sum[c] += part[c];
      }
    }
    for (int c = 0; c < kChannels; ++c) apron_[c][y][x] = sum[c];
  });
  tile.move_to(job, grid.window(index));
  const Resolver resolver(job.view, outputs, tile.window);
  const auto on_side = [](const Ints& at) { return at == Ints(0) || at == Ints(kTileSide - 1); };
  tile.for_each_block([&](int block) {
    const Mask lanes = tile.in_image(block) && (on_side(lane_columns() + Ints(column_of(block) * kBlockSide)) ||
                                                on_side(lane_rows() + Ints(row_of(block) * kBlockSide)));
    if (any(lanes)) write(resolver, block, lanes);
  });
}

}  // namespace cuvis
