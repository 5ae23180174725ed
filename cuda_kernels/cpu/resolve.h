// Writes a tile's pixels.
#pragma once

#include <algorithm>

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
    return (window.top + row_of(block) * kBlockSide) * width + window.left + column_of(block) * kBlockSide;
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
  Resolver(const View& view, const Outputs& outputs, const PixelBox<int>& window);

  void fill_background() const;
  // Asks for a row of blocks' memory ahead of time, since the processor does not guess at such short runs.
  void prefetch_row(int row) const;
  // From the box filter's sums of the blocks in `hit`; the others get the background.
  void write_row(const Tile& tile, int row, unsigned hit, const Rgba<Floats>* const* sums) const;
  void write(int block, unsigned lanes, const Rgba<Floats>& sum, const Floats& weight) const;

 private:
  const View& view_;
  unsigned* const image_;
  float* const color_;
  const Canvas canvas_;
  Ints background_pixel_;
};

}  // namespace cuvis
