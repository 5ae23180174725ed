// Premultiplied colours in global memory.
#pragma once

#include "keys.h"

namespace cuvis {

CUVIS_INLINE Rgba<float> operator+(const Rgba<float>& a, const Rgba<float>& b) {
  return {a.rgb + b.rgb, a.alpha + b.alpha};
}

CUVIS_INLINE Rgba<float> operator*(const Rgba<float>& a, float weight) { return {a.rgb * weight, a.alpha * weight}; }

CUVIS_INLINE Rgba<float> load_color(const float* colors, long long index) {
  const float4 color = reinterpret_cast<const float4*>(colors)[index];
  return {{color.x, color.y, color.z}, color.w};
}

CUVIS_INLINE void store_color(float* colors, long long index, const Rgba<float>& color) {
  reinterpret_cast<float4*>(colors)[index] = {color.rgb.x, color.rgb.y, color.rgb.z, color.alpha};
}

}  // namespace cuvis
