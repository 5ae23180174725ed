// Writes a tile's pixels, and spreads its samples over their neighbours for the wider filters.
#pragma once

#include "../shared/resolve.h"
#include "bin.h"

namespace cuvis {

CUVIS_INLINE Rgba<Floats> no_color() { return {{0.0f, 0.0f, 0.0f}, 0.0f}; }

CUVIS_INLINE void add_weighted(Rgba<Floats>& sum, const Rgba<Floats>& color, const Floats& weight) {
  sum = {mad(color.rgb, weight, sum.rgb), mad(color.alpha, weight, sum.alpha)};
}

// The pixels of a tile in arrays of the image's size.
struct Canvas {
  PixelBox<int> window;
  size_t width;

  size_t pixel(int block) const {
    return (window.top + block / kLanes * kBlockSide) * width + window.left + block % kLanes * kBlockSide;
  }

  template <class T>
  void fill(T* output, size_t channels, T value) const {
    if (!output) return;
    for (int row = window.top; row <= window.bottom; ++row) {
      std::fill_n(output + (row * width + window.left) * channels, (window.right - window.left + 1) * channels, value);
    }
  }

  template <class T, class Scalar, class Native>
  CUVIS_INLINE void store(int block, unsigned lanes, T* output, size_t channels, size_t channel,
                          const LanesOf<Scalar, Native>& values) const {
    Scalar value[kLanes];
    values.store(value);
    T* corner = output + pixel(block) * channels + channel;
    if (lanes != kAllLanes) {
      return for_each_lane(lanes,
                           [&](int lane) { corner[((lane >> 2) * width + (lane & 3)) * channels] = T(value[lane]); });
    }
    CUVIS_UNROLL
    for (int row = 0; row < kBlockSide; ++row, corner += width * channels) {
      if (channels == 1 && sizeof(T) == sizeof(Scalar)) {
        std::memcpy(corner, value + row * kBlockSide, kBlockSide * sizeof(T));
      } else {
        CUVIS_UNROLL
        for (int k = 0; k < kBlockSide; ++k) corner[k * channels] = T(value[row * kBlockSide + k]);
      }
    }
  }

  template <class T>
  CUVIS_INLINE void store(int block, unsigned lanes, T* output, size_t channels, size_t channel,
                          const Mask& values) const {
    store(block, lanes, output, channels, channel, select(values, Ints(1), Ints(0)));
  }
};

class Resolver {
 public:
  Resolver(const View& view, const Outputs& outputs, const PixelBox<int>& window)
      : view_(view), outputs_(outputs), canvas_{window, size_t(view.width)} {
    const Rgba<Floats> background = over_background(view, no_color(), Floats(1.0f));
    background_pixel_ = encode_pixel(view, background);
  }

  void fill_background() const {
    canvas_.fill(outputs_.image, 1, static_cast<unsigned>(background_pixel_[0]));
    using Color = std::array<float, 4>;
    const float* color = view_.background;
    canvas_.fill(reinterpret_cast<Color*>(outputs_.color), 1, Color{color[0], color[1], color[2], color[3]});
  }

  // Asks for a row of blocks' memory ahead of time, since the processor does not guess at such short runs.
  void prefetch_row(int row) const {
    if (!outputs_.image) return;
    const PixelBox<int>& window = canvas_.window;
    for (int y = window.top + row * kBlockSide, last = min(y + kBlockSide - 1, window.bottom); y <= last; ++y) {
      for (int x = window.left; x <= window.right; x += 16)
        __builtin_prefetch(outputs_.image + y * canvas_.width + x, 1);
    }
  }

  CUVIS_INLINE void write_background(int block, unsigned lanes) const {
    if (outputs_.image) canvas_.store(block, lanes, outputs_.image, 1, 0, background_pixel_);
    if (outputs_.color) write_color(block, lanes, {spread<Floats>(view_.background), view_.background[3]});
  }

  CUVIS_INLINE void write(int block, unsigned lanes, const Rgba<Floats>& sum, const Floats& weight) const {
    const Rgba<Floats> color = over_background(view_, sum, weight);
    if (outputs_.image) canvas_.store(block, lanes, outputs_.image, 1, 0, encode_pixel(view_, color));
    if (outputs_.color) write_color(block, lanes, color);
  }

 private:
  CUVIS_BULKY void write_color(int block, unsigned lanes, Rgba<Floats> color) const {
    const Floats channel[4] = {color.rgb.x, color.rgb.y, color.rgb.z, color.alpha};
    for (int k = 0; k < 4; ++k) canvas_.store(block, lanes, outputs_.color, 4, k, channel[k]);
  }

  const View& view_;
  const Outputs outputs_;
  const Canvas canvas_;
  Ints background_pixel_;
};

// The weighted sums of a tile's samples, in its own pixels and in a border one pixel wide.
struct Apron {
  static constexpr int kSide = kTileSide + 2, kChannels = 5;  // the last is the weight
  float sum[kChannels][kSide][kSide];
};

// The same while a pass is drawn: for each block, its samples' sums in each of the nine pixels around their own.
class Splats {
 public:
  void begin_pass(const Tile& tile) {
    tile.for_each_block([&](int block) {
      for (auto& sum : sums_[block]) sum = {no_color(), 0.0f};
      const Floats counts = select(tile.in_image(block), Floats(1.0f), Floats(0.0f));
      for (int layer = 0; layer < tile.layers; ++layer) {
        for_each_neighbour(tile, layer, block,
                           [&](Sum& sum, const Floats& w) { sum.weight = mad(w, counts, sum.weight); });
      }
    });
  }

  CUVIS_BULKY void add(const Tile& tile, int layer, int block, const Rgba<Floats>& color) {
    for_each_neighbour(tile, layer, block,
                       [&](Sum& sum, const Floats& weight) { add_weighted(sum.color, color, weight); });
  }

  void end_pass(const Tile& tile, Apron& apron) const {
    tile.for_each_block([&](int block) {
      for (int k = 0; k < 9; ++k) {
        const Sum& sum = sums_[block][k];
        const Floats* channels[] = {&sum.color.rgb.x, &sum.color.rgb.y, &sum.color.rgb.z, &sum.color.alpha,
                                    &sum.weight};
        const int left = block % kLanes * kBlockSide + k % 3, top = block / kLanes * kBlockSide + k / 3;
        for (int c = 0; c < Apron::kChannels; ++c) {
          float values[kLanes];
          channels[c]->store(values);
          for (int y = 0; y < kBlockSide; ++y) {
            for (int x = 0; x < kBlockSide; ++x) apron.sum[c][top + y][left + x] += values[y * kBlockSide + x];
          }
        }
      }
    });
  }

 private:
  struct Sum {
    Rgba<Floats> color;
    Floats weight;
  };

  template <class Add>
  CUVIS_INLINE void for_each_neighbour(const Tile& tile, int layer, int block, Add add) {
    const Jitter<Floats> jitter = tile.jitter(layer, block);
    Floats weight[2][3];
    for (int k = 0; k < 6; ++k) {
      weight[k / 3][k % 3] =
          filter_weight(tile.job->view.filter, jitter.row[kOffsetX + k / 3] - Floats(to_float(k % 3 - 1)));
    }
    for (int k = 0; k < 9; ++k) add(sums_[block][k], weight[0][k % 3] * weight[1][k / 3]);
  }

  Sum sums_[kTileBlocks][9];
};

// Adds the neighbours' borders to a tile's own pixels, in a fixed order, and writes them.
inline void resolve_apron(const Job& job, const Outputs& outputs, int index, Apron* aprons, Tile& tile) {
  const TileGrid grid(job.view);
  Apron& own = aprons[index];
  for (int k = 0; k < 9; ++k) {
    const int dx = k % 3 - 1, dy = k / 3 - 1, column = index % grid.columns + dx, row = index / grid.columns + dy;
    if (k == 4 || column < 0 || column >= grid.columns || row < 0 || row >= grid.rows) continue;
    const Apron& other = aprons[row * grid.columns + column];
    for (int c = 0; c < Apron::kChannels; ++c) {
      for (int y = dy > 0 ? kTileSide : 1; y <= (dy < 0 ? 1 : kTileSide); ++y) {
        for (int x = dx > 0 ? kTileSide : 1; x <= (dx < 0 ? 1 : kTileSide); ++x) {
          own.sum[c][y][x] += other.sum[c][y - dy * kTileSide][x - dx * kTileSide];
        }
      }
    }
  }
  tile.move_to(job, grid.window(index));
  const Resolver resolver(job.view, outputs, tile.window);
  tile.for_each_block([&](int block) {
    const auto channel = [&](int c) {
      float values[kLanes];
      for (int y = 0; y < kBlockSide; ++y) {
        std::memcpy(values + y * kBlockSide,
                    &own.sum[c][block / kLanes * kBlockSide + y + 1][block % kLanes * kBlockSide + 1],
                    kBlockSide * sizeof(float));
      }
      return Floats::load(values);
    };
    resolver.write(block, bits_of(tile.in_image(block)), {{channel(0), channel(1), channel(2)}, channel(3)},
                   channel(4));
  });
}

}  // namespace cuvis
