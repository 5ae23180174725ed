// Shade: a thread for each pixel colours the fragments that won, rebuilt from their ids.
#include "shared/shade.h"

#include "device/film.h"

namespace cuvis {

// Of the layers in `pending`, those that are shaded together with the first.
CUVIS_INLINE unsigned group_of(const View& view, const Key* keys, int layer_stride, unsigned pending, int id) {
  unsigned group = pending & ~(pending - 1);
  if (!view.shade_per_pixel) return group;
  for (unsigned rest = pending ^ group; rest; rest &= rest - 1) {
    const int layer = __ffs(rest) - 1;
    if (id_of(keys[layer * layer_stride]) == id) group |= 1u << layer;
  }
  return group;
}

CUVIS_INLINE Sample<float> centroid_of(const Pass& pass, const Job& job, const StripPixel& pixel, unsigned group) {
  Jitter<float> mean{};
  for (unsigned rest = group; rest; rest &= rest - 1) {
    const Jitter<float> jitter = jitter_at(job, pass.first_layer + __ffs(rest) - 1, pixel.column, pixel.row);
    CUVIS_UNROLL
    for (int k = 0; k < kPatternRows; ++k) mean.row[k] += jitter.row[k];
  }
  if (group & (group - 1)) {
    CUVIS_UNROLL
    for (int k = 0; k < kPatternRows; ++k) mean.row[k] /= to_float(__popc(group));
  }
  return sample_at(job.view, to_float(pixel.column), to_float(pixel.row), mean);
}

// Round 0 starts the pass's sums, and later rounds add what lies behind.
CUVIS_INLINE void expose(const Pass& pass, const Film& film, int index, const Rgba<float>& color) {
  store_color(film.colors, index, pass.round == 0 ? color : load_color(film.colors, index) + color);
}

// Returns how many fragments it shaded.
template <bool General>
CUVIS_INLINE unsigned shade_pixel(const Pass& pass, const Film& film, const StripPixel& pixel) {
  const Job& job = pass.jobs[pixel.job];
  const bool keeps_samples = job.view.filter != kFilterBox;
  const int first = sample_index(pass, pixel.job, 0, pixel.column, pixel.row);
  const int layer_stride = pass.job_count * pass.rows * pass.width;
  unsigned pending = 0, fragments = 0;
  for (int layer = 0; layer < pass.layers; ++layer) {
    const int sample = first + layer * layer_stride;
    if (is_hit(pass.keys[sample])) {
      pending |= 1u << layer;
      continue;
    }
    if (pass.floors) pass.keys[sample] = kFinished;
    if (keeps_samples && pass.round == 0) store_color(film.colors, sample, {});
  }

  Rgba<float> sum{};
  for (; pending; ++fragments) {
    const int id = id_of(pass.keys[first + (__ffs(pending) - 1) * layer_stride]);
    const unsigned group = group_of(job.view, pass.keys + first, layer_stride, pending, id);
    pending ^= group;
    const Sample<float> centroid = centroid_of(pass, job, pixel, group);
    const Item& item = job.items[find_item(job, id)];
    const Shaded<float> shaded =
        shade<General, float>(job, find_draw(job, item, centroid.time), id - item.first_triangle, centroid);

    float weight = 0.0f;
    for (unsigned rest = group; rest; rest &= rest - 1) {
      const int sample = first + (__ffs(rest) - 1) * layer_stride;
      const float arriving = pass.round == 0 ? 1.0f : film.transmittance[sample];
      weight += arriving;
      if (keeps_samples) expose(pass, film, sample, shaded.color * arriving);
      if (!pass.floors) continue;
      const float leaving = film.transmittance[sample] = arriving * shaded.passes;
      peel_sample(pass, sample, pass.keys[sample], leaving > kOpaqueEnough);
    }
    sum = sum + shaded.color * weight;
  }
  if (!keeps_samples) expose(pass, film, first, sum);
  return fragments;
}

template <bool General>
CUVIS_INLINE void shade_band(const Pass& pass, const Film& film) {
  if (pass.status->overflowed) return;
  const StripPixel pixel = strip_pixel(pass, pass.top, pass.rows);
  const unsigned fragments = pixel.inside ? shade_pixel<General>(pass, film, pixel) : 0;
  if (pass.tally) add_to_tally(pass, kFragmentsShaded, fragments);
}

// For jobs in which every material `is_plain`: it needs far fewer registers.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    shade_plain(const __grid_constant__ Pass pass, const __grid_constant__ Film film) {
  shade_band<false>(pass, film);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    shade_general(const __grid_constant__ Pass pass, const __grid_constant__ Film film) {
  shade_band<true>(pass, film);
}

}  // namespace cuvis
