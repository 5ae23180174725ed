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

template <class F>
CUVIS_INLINE Rgba<F> lerp(const Rgba<F>& a, const Rgba<F>& b, const F& share) {
  return {lerp(a.rgb, b.rgb, share), lerp(a.alpha, b.alpha, share)};
}

template <bool AlphaOnly, class F>
CUVIS_INLINE Rgba<F> unpack_texel(const Job& job, const Texture& texture, const IntOf<F>& word) {
  const IntOf<F> byte(255), red = word & byte, green = (word >> 8) & byte, blue = (word >> 16) & byte;
  const F scale(1.0f / 255.0f), alpha = to_float((word >> 24) & byte) * scale;
  if (AlphaOnly) return {{alpha, alpha, alpha}, alpha};
  if (texture.format == kTexelsLinear8) return {Vec3<F>{to_float(red), to_float(green), to_float(blue)} * scale, alpha};
  const float* linear = job.srgb_to_linear;
  return {{look_up_256(linear, red), look_up_256(linear, green), look_up_256(linear, blue)}, alpha};
}

// Between two texels of the row that begins at `start`.
template <bool AlphaOnly, class F>
CUVIS_INLINE Rgba<F> sample_row(const Job& job, const Texture& texture, const IntOf<F>& start, const Taps<F>& x) {
  if (texture.format == kTexelsFloat) {
    F a[4], b[4];
    load_row<4>(static_cast<const float*>(texture.texels), start + x.first, a);
    load_row<4>(static_cast<const float*>(texture.texels), start + x.second, b);
    return lerp(Rgba<F>{{a[0], a[1], a[2]}, a[3]}, Rgba<F>{{b[0], b[1], b[2]}, b[3]}, x.weight);
  }
  IntOf<F> words[2];
  gather_pair(static_cast<const int*>(texture.texels), start + x.first, start + x.second, words);
  return lerp(unpack_texel<AlphaOnly, F>(job, texture, words[0]), unpack_texel<AlphaOnly, F>(job, texture, words[1]),
              x.weight);
}

template <bool AlphaOnly, class F>
CUVIS_BULKY Rgba<F> sample_level(const Job& job, const Texture& texture, const F& u, const F& v, const IntOf<F>& level,
                                 const MaskOf<F>& linear) {
  using I = IntOf<F>;
  const I width = max(I(texture.width) >> level, I(1)), height = max(I(texture.height) >> level, I(1));
  const Taps<F> x = taps_at(texture.wrap[0], u, width, linear), y = taps_at(texture.wrap[1], v, height, linear);
  const I start = look_up_16(texture.level_offsets, level);
  return lerp(sample_row<AlphaOnly>(job, texture, start + y.first * width, x),
              sample_row<AlphaOnly>(job, texture, start + y.second * width, x), y.weight);
}

// Linear values, by OpenGL's rules for choosing levels. With AlphaOnly, the colour is meaningless.
template <bool AlphaOnly, class F>
CUVIS_BULKY Rgba<F> sample_texture(const Job& job, const Texture& texture, const Footprint<F>& at) {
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
  const Rgba<F> color = sample_level<AlphaOnly, F>(job, texture, u, v, index, linear);
  if (!texture.mip_linear || !any(level > finer)) return color;
  const I coarser = min(index + I(1), I(texture.levels - 1));
  return lerp(color, sample_level<AlphaOnly, F>(job, texture, u, v, coarser, linear), level - finer);
}

}  // namespace cuvis
