// From samples to pixels.
#pragma once

#include "vector.h"

namespace cuvis {

// Along one axis, for a sample this many pixels from a pixel's centre. The triangle has radius 1. The Gaussian has a
// deviation of 1/2, and is lowered to reach zero at 1.5.
template <class F>
CUVIS_INLINE F filter_weight(int filter, const F& distance) {
  const F one(1.0f);
  if (filter == kFilterTriangle) return max(one - abs(distance), F(0.0f));
  const F x = distance * distance * F(-2.0f / 8);
  F exponential = one;  // exp(x) by its series, and then to the eighth power
  CUVIS_UNROLL
  for (int n = 6; n > 0; --n) exponential = mad(exponential, x * F(1.0f / static_cast<float>(n)), one);
  CUVIS_UNROLL
  for (int n = 0; n < 3; ++n) exponential = exponential * exponential;
  return max(exponential - F(0.011108997f), F(0.0f));
}

// The `color` output, from the weighted sum of a pixel's premultiplied samples.
template <class F>
CUVIS_INLINE Rgba<F> over_background(const View& view, const Rgba<F>& sum, const F& weight) {
  const F one(1.0f), inverse = one / weight;
  const F alpha = select(sum.alpha >= weight, one, sum.alpha * inverse), rest = one - alpha;
  return {mad(spread<F>(view.background), rest, sum.rgb * inverse), mad(F(view.background[3]), rest, alpha)};
}

// Khronos PBR Neutral.
template <class F>
CUVIS_BULKY Vec3<F> tone_map_neutral(Vec3<F> color) {
  const F one(1.0f), knee(0.76f), headroom(0.24f);
  const F least = min3(color.x, color.y, color.z);
  const F offset = select(least < F(0.08f), least - F(6.25f) * least * least, F(0.04f));
  color = color - Vec3<F>{offset, offset, offset};
  const F peak = max3(color.x, color.y, color.z);
  const F new_peak = one - headroom * headroom / (peak + headroom - knee);
  const F whiten = one - one / mad(F(0.15f), peak - new_peak, one);
  return select(peak < knee, color, lerp(color * (new_peak / peak), {new_peak, new_peak, new_peak}, whiten));
}

// The nearest sRGB byte; the curve is a fit in the fourth root, within 0.06 of a step.
template <class F>
CUVIS_INLINE IntOf<F> srgb_byte(const F& linear) {
  const F x = saturate(linear), root = rough_inverse_sqrt(rough_inverse_sqrt(x));
  const F curve = mad(mad(mad(mad(F(20.739690f), root, F(-85.554579f)), root, F(286.285612f)), root, F(50.013858f)),
                      root, F(-16.475824f));
  return round_to_int(select(x < F(0.0031308f), x * F(12.92f * 255.0f), curve));
}

// R, G and B from the low byte up.
template <class F>
CUVIS_INLINE IntOf<F> encode_rgb(const View& view, const Vec3<F>& exposed) {
  const Vec3<F> shown = view.tone_map ? tone_map_neutral(exposed) : exposed;
  return srgb_byte(shown.x) | srgb_byte(shown.y) << 8 | srgb_byte(shown.z) << 16;
}

// The `image` output.
template <class F>
CUVIS_INLINE IntOf<F> encode_pixel(const View& view, const Rgba<F>& color) {
  const F scale = select(color.alpha > F(0.0f), F(view.exposure) / color.alpha, F(0.0f));
  return encode_rgb(view, color.rgb * scale) | round_to_int(saturate(color.alpha) * F(255.0f)) << 24;
}

// The same where alpha is 1.
template <class F>
CUVIS_INLINE IntOf<F> encode_opaque(const View& view, const Vec3<F>& color) {
  return encode_rgb(view, color * F(view.exposure)) | IntOf<F>(~0xFFFFFF);
}

}  // namespace cuvis
