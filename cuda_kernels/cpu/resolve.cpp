#include "resolve.h"

#include <array>

#include "../shared/resolve.h"

namespace cuvis {

Resolver::Resolver(const View& view, const Outputs& outputs, const PixelBox<int>& window)
    : view_(view),
      image_(outputs.image),
      color_(outputs.color),
      canvas_{window, size_t(view.width)},
      background_pixel_(encode_pixel(view, over_background(view, no_color(), Floats(1.0f)))) {}

void Resolver::fill_background() const {
  const PixelBox<int>& window = canvas_.window;
  if (image_ && window.right - window.left + 1 == kTileSide) {
    for (int row = window.top; row <= window.bottom; ++row) {
      int* pixels = reinterpret_cast<int*>(image_) + row * canvas_.width + window.left;
      for (int k = 0; k < kTileSide; k += kLanes) background_pixel_.store(pixels + k);
    }
  } else {
    canvas_.fill(image_, 1, static_cast<unsigned>(background_pixel_[0]));
  }
  using Color = std::array<float, 4>;
  const float* color = view_.background;
  canvas_.fill(reinterpret_cast<Color*>(color_), 1, Color{color[0], color[1], color[2], color[3]});
}

void Resolver::prefetch_row(int row) const {
  if (!image_) return;
  const PixelBox<int>& window = canvas_.window;
  for (int y = window.top + row * kBlockSide, last = min(y + kBlockSide - 1, window.bottom); y <= last; ++y) {
    for (int x = window.left; x <= window.right; x += kLanes) __builtin_prefetch(image_ + y * canvas_.width + x, 1, 2);
  }
}

void Resolver::write(int block, unsigned lanes, const Rgba<Floats>& sum, const Floats& weight) const {
  const Rgba<Floats> color = over_background(view_, sum, weight);
  if (image_) canvas_.store(block, lanes, image_, 1, 0, encode_pixel(view_, color));
  const Floats channel[4] = {color.rgb.x, color.rgb.y, color.rgb.z, color.alpha};
  for (int k = 0; color_ && k < 4; ++k) canvas_.store(block, lanes, color_, 4, k, channel[k]);
}

void Resolver::write_row(const Tile& tile, int row, unsigned hit, const Rgba<Floats>* const* sums) const {
  const Floats weight(to_float(view_.samples)), inverse = Floats(1.0f) / weight;
  const Canvas canvas = canvas_;
  const int first = row * kLanes, columns = tile.block_columns();
  int column = 0;
  // The usual case, in a loop of its own: whole blocks of the image alone.
  if (!color_ && !view_.tone_map && all(tile.in_image(first))) {
    View view = view_;
    view.tone_map = 0;
    const Ints background = background_pixel_;
    unsigned* image = image_;
    for (const int whole = (canvas.window.right - canvas.window.left + 1) / kBlockSide; column < whole; ++column) {
      Ints pixels = background;
      if (hit >> column & 1) {
        const Rgba<Floats>& sum = *sums[column];
        pixels = all(sum.alpha >= weight) ? encode_opaque(view, sum.rgb * inverse)
                                          : encode_pixel(view, over_background(view, sum, weight));
      }
      canvas.store(first + column, kAllLanes, image, 1, 0, pixels);
    }
  }
  for (; column < columns; ++column) {
    write(first + column, bits_of(tile.in_image(first + column)), hit >> column & 1 ? *sums[column] : no_color(),
          weight);
  }
}

}  // namespace cuvis
