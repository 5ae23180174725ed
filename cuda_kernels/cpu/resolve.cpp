#include "resolve.h"

#include <array>

#include "../shared/resolve.h"

namespace cuvis {
namespace {

// Calls add(sum, weight) for the nine pixels around a layer's samples.
template <class Sum, class Add>
CUVIS_INLINE void for_each_neighbour(const Tile& tile, int layer, int block, Sum (&sums)[9], Add add) {
  const Jitter<Floats> jitter = tile.jitter(layer, block);
  Floats weight[2][3];
  for (int k = 0; k < 6; ++k) {
    weight[k / 3][k % 3] =
        filter_weight(tile.job->view.filter, jitter.row[kOffsetX + k / 3] - Floats(to_float(k % 3 - 1)));
  }
  for (int k = 0; k < 9; ++k) add(sums[k], weight[0][k % 3] * weight[1][k / 3]);
}

}  // namespace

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

void Splats::begin_pass(const Tile& tile) {
  tile.for_each_block([&](int block) {
    for (auto& sum : sums_[block]) sum = {no_color(), 0.0f};
    const Floats counts = select(tile.in_image(block), Floats(1.0f), Floats(0.0f));
    for (int layer = 0; layer < tile.layers; ++layer) {
      for_each_neighbour(tile, layer, block, sums_[block],
                         [&](Sum& sum, const Floats& w) { sum.weight = mad(w, counts, sum.weight); });
    }
  });
}

void Splats::add(const Tile& tile, int layer, int block, const Rgba<Floats>& color) {
  for_each_neighbour(tile, layer, block, sums_[block],
                     [&](Sum& sum, const Floats& weight) { add_weighted(sum.color, color, weight); });
}

void Splats::end_pass(const Tile& tile, Apron& apron) const {
  tile.for_each_block([&](int block) {
    for (int k = 0; k < 9; ++k) {
      const Sum& sum = sums_[block][k];
      const Floats* channels[] = {&sum.color.rgb.x, &sum.color.rgb.y, &sum.color.rgb.z, &sum.color.alpha, &sum.weight};
      const int left = column_of(block) * kBlockSide + k % 3, top = row_of(block) * kBlockSide + k / 3;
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

void resolve_apron(const Job& job, const Outputs& outputs, int index, Apron* aprons, Tile& tile) {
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
                    &own.sum[c][row_of(block) * kBlockSide + y + 1][column_of(block) * kBlockSide + 1],
                    kBlockSide * sizeof(float));
      }
      return Floats::load(values);
    };
    resolver.write(block, bits_of(tile.in_image(block)), {{channel(0), channel(1), channel(2)}, channel(3)},
                   channel(4));
  });
}

}  // namespace cuvis
