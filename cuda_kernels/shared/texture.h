// Filtered texture lookups.
#pragma once

#include "vector.h"

namespace cuvis {

// Texture coordinates, and their change for a step of one pixel.
template <class F>
struct Footprint {
  F u, v, u_right, v_right, u_down, v_down;
};

// Within 2e-4, exact at powers of two, and the same bits everywhere, as no library's log2 is.
template <class F>
CUVIS_INLINE F portable_log2(const F& value) {
  using I = IntOf<F>;
  const I bits = bits_of(value);
  const F x = float_from_bits((bits & I(0x007FFFFF)) | I(0x3F800000)) - F(1.0f);
  const F curve = F(0.4387257f) + x * (F(-0.2390581f) + x * F(0.0821306f));
  return to_float((bits >> 23) - I(127)) + (x + x * (F(1.0f) - x) * curve);
}

// Into 0 to 1, NaN too.
template <class F>
CUVIS_INLINE F wrap_coordinate(int mode, const F& u) {
  if (mode == kWrapClamp) return saturate(u);
  if (mode == kWrapRepeat) return saturate(u - floor(u));
  const F half = u * F(0.5f);
  return saturate(F(1.0f) - abs((half - floor(half)) * F(2.0f) - F(1.0f)));
}

// The two texels along one axis, and the second one's weight.
template <class F>
struct Taps {
  IntOf<F> first, second;
  F weight;
};

template <class F>
CUVIS_INLINE Taps<F> taps_at(int mode, const F& u, const IntOf<F>& size, const MaskOf<F>& linear) {
  using I = IntOf<F>;
  const F x = u * to_float(size) - select(linear, F(0.5f), F(0.0f)), whole = floor(x);
  const I index = round_to_int(whole), last = size - I(1);
  const F weight = select(linear, x - whole, F(0.0f));
  if (mode != kWrapRepeat) return {clamp(index, I(0), last), min(index + I(1), last), weight};
  return {select(index < I(0), last, min(index, last)), select(index >= last, I(0), index + I(1)), weight};
}

// Four texels of one level, by row and column, and the weights of the second column and row.
template <class F>
struct Patch {
  IntOf<F> texel[2][2];
  F across, down;
};

template <class F>
CUVIS_INLINE Patch<F> patch_at(const Texture& texture, const F& u, const F& v, const IntOf<F>& level,
                               const MaskOf<F>& linear) {
  using I = IntOf<F>;
  const I width = max(I(texture.width) >> level, I(1)), height = max(I(texture.height) >> level, I(1));
  const Taps<F> x = taps_at(texture.wrap[0], u, width, linear), y = taps_at(texture.wrap[1], v, height, linear);
  const I start = look_up_16(texture.level_offsets, level);
  const I upper = start + y.first * width, lower = start + y.second * width;
  return {{{upper + x.first, upper + x.second}, {lower + x.first, lower + x.second}}, x.weight, y.weight};
}

// What a lookup reads. It is the same for textures that differ only in their texels.
template <class F>
struct Lookup {
  Patch<F> finer, coarser;
  F coarseness;
  bool mixes_levels;  // without it, `coarser` is not read
};

// By OpenGL's rules for choosing levels.
template <class F>
CUVIS_BULKY Lookup<F> plan_lookup(const Texture& texture, const Footprint<F>& at) {
  using I = IntOf<F>;
  const float* m = texture.transform;
  const F zero(0.0f), width(to_float(texture.width)), height(to_float(texture.height));
  const auto squared_step = [&](const F& du, const F& dv) {
    const F x = (F(m[0]) * du + F(m[1]) * dv) * width, y = (F(m[3]) * du + F(m[4]) * dv) * height;
    return x * x + y * y;
  };
  const F step = max(squared_step(at.u_right, at.v_right), squared_step(at.u_down, at.v_down));
  const F detail = F(0.5f) * portable_log2(clamp(step, F(1.0f), F(1e30f)));
  const auto linear = select(detail > zero, I(texture.minify_linear), I(texture.magnify_linear)) != I(0);
  const F u = wrap_coordinate(texture.wrap[0], F(m[0]) * at.u + F(m[1]) * at.v + F(m[2]));
  const F v = wrap_coordinate(texture.wrap[1], F(m[3]) * at.u + F(m[4]) * at.v + F(m[5]));

  const F level = min(detail, F(to_float(texture.levels - 1)));
  const F finer = floor(texture.mip_linear ? level : level + F(0.5f));
  const I index = round_to_int(finer);
  Lookup<F> lookup;
  lookup.finer = patch_at(texture, u, v, index, linear);
  lookup.coarseness = level - finer;
  lookup.mixes_levels = texture.mip_linear && any(level > finer);
  // Leaving it unset would cost a GPU about 30 registers.
  lookup.coarser =
      lookup.mixes_levels ? patch_at(texture, u, v, min(index + I(1), I(texture.levels - 1)), linear) : Patch<F>{};
  return lookup;
}

// Bits of a set of channels.
constexpr int kRed = 1, kGreen = 2, kBlue = 4, kAlpha = 8, kRgb = kRed | kGreen | kBlue;

// Alpha decides what a mask covers, so it alone must have the same bits everywhere.
template <class F>
CUVIS_INLINE F mix_channel(int channel, const F& a, const F& b, const F& share) {
  return 1 << channel == kAlpha ? lerp(a, b, share) : mad(b - a, share, a);
}

template <class F>
CUVIS_INLINE F filter_channel(int channel, const Patch<F>& patch, const F (&value)[4]) {
  return mix_channel(channel, mix_channel(channel, value[0], value[1], patch.across),
                     mix_channel(channel, value[2], value[3], patch.across), patch.down);
}

template <class F>
CUVIS_RARE Rgba<F> filter_floats(const float* texels, Patch<F> patch) {
  F rows[4][4];
  CUVIS_UNROLL
  for (int n = 0; n < 4; ++n) load_row<4>(texels, patch.texel[n / 2][n % 2], rows[n]);
  const auto filtered = [&](int k) {
    return filter_channel(k, patch, {rows[0][k], rows[1][k], rows[2][k], rows[3][k]});
  };
  return {{filtered(0), filtered(1), filtered(2)}, filtered(3)};
}

template <class F>
CUVIS_INLINE F filter_bytes(const Job& job, int format, int channel, const Patch<F>& patch,
                            const IntOf<F> (&words)[2][2]) {
  using I = IntOf<F>;
  const int shift = 8 * channel;
  F value[4];
  if (1 << channel != kAlpha && format == kTexelsLinear8) {
    // Each byte stays where it is in its word, and the scale makes up for that.
    CUVIS_UNROLL
    for (int n = 0; n < 4; ++n) value[n] = to_float(words[n / 2][n % 2] & I(255 << shift));
    return filter_channel(channel, patch, value) * F(1.0f / to_float(255 << shift));
  }
  CUVIS_UNROLL
  for (int n = 0; n < 4; ++n) {
    const I byte = (words[n / 2][n % 2] >> shift) & I(255);
    value[n] = 1 << channel == kAlpha ? to_float(byte) * F(1.0f / 255.0f) : look_up_256(job.srgb_to_linear, byte);
  }
  return filter_channel(channel, patch, value);
}

template <class F>
CUVIS_BULKY Rgba<F> filter_patch(const Job& job, const Texture& texture, const Patch<F>& patch, int channels) {
  if (texture.format == kTexelsFloat) return filter_floats(static_cast<const float*>(texture.texels), patch);
  IntOf<F> words[2][2];
  CUVIS_UNROLL
  for (int y = 0; y < 2; ++y) gather_pair(static_cast<const int*>(texture.texels), patch.texel[y], words[y]);
  F result[4];
  CUVIS_UNROLL
  for (int k = 0; k < 4; ++k)
    result[k] = channels >> k & 1 ? filter_bytes(job, texture.format, k, patch, words) : F(1.0f);
  return {{result[0], result[1], result[2]}, result[3]};
}

// Linear values. Those not among `channels` are meaningless.
template <class F>
CUVIS_INLINE Rgba<F> sample_texture(const Job& job, const Texture& texture, const Lookup<F>& lookup, int channels) {
  const Rgba<F> a = filter_patch(job, texture, lookup.finer, channels);
  if (!lookup.mixes_levels) return a;
  const Rgba<F> b = filter_patch(job, texture, lookup.coarser, channels);
  return {mad(b.rgb - a.rgb, lookup.coarseness, a.rgb), lerp(a.alpha, b.alpha, lookup.coarseness)};
}

}  // namespace cuvis
