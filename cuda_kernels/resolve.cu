// Resolve: a thread for each pixel turns samples into a picture, or keys into labels and hits.
#include "shared/resolve.h"

#include "device/film.h"
#include "device/triangles.h"
#include "shared/labels.h"

namespace cuvis {

// Pictures

// Adds this pass's samples in the 3x3 pixels around one.
CUVIS_INLINE void filter_samples(const Pass& pass, const Film& film, const StripPixel& pixel, Rgba<float>& sum,
                                 float& weight) {
  const Job& job = pass.jobs[pixel.job];
  const Box around = intersect(Box{pixel.column - 1, pixel.row - 1, pixel.column + 1, pixel.row + 1}, band_of(pass));
  for (int row = around.top; row <= around.bottom; ++row) {
    for (int column = around.left; column <= around.right; ++column) {
      for (int layer = 0; layer < pass.layers; ++layer) {
        const Jitter<float> jitter = jitter_at(job, pass.first_layer + layer, column, row);
        const float share = filter_weight(job.view.filter, to_float(column - pixel.column) + jitter.row[kOffsetX]) *
                            filter_weight(job.view.filter, to_float(row - pixel.row) + jitter.row[kOffsetY]);
        sum = sum + load_color(film.colors, sample_index(pass, pixel.job, layer, column, row)) * share;
        weight += share;
      }
    }
  }
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    resolve_picture(const __grid_constant__ Pass pass, const __grid_constant__ Film film,
                    const __grid_constant__ Outputs outputs) {
  const StripPixel pixel = strip_pixel(pass, pass.kept_top, pass.kept_rows);
  if (!pixel.inside || pass.status->overflowed) return;
  const View& view = pass.jobs[pixel.job].view;
  Rgba<float> sum{};
  float weight = 0.0f;
  if (view.filter == kFilterBox) {
    sum = load_color(film.colors, sample_index(pass, pixel.job, 0, pixel.column, pixel.row));
    weight = to_float(pass.layers);
  } else {
    filter_samples(pass, film, pixel, sum, weight);
  }

  const long long index = output_index(pass, pixel);
  if (pass.first_layer > 0) sum = load_color(film.sums, index) + sum, weight += film.weights[index];
  if (pass.first_layer + pass.layers < view.samples) {
    store_color(film.sums, index, sum), film.weights[index] = weight;
    return;
  }
  const Rgba<float> color = over_background(view, sum, weight);
  if (outputs.color) store_color(outputs.color, index, color);
  if (outputs.image) outputs.image[index] = static_cast<unsigned>(encode_pixel(view, color));
}

// Labels

template <int Channels, class Value>
CUVIS_INLINE void fill_pixel(Value* output, long long index, Value value) {
  if (!output) return;
  CUVIS_UNROLL
  for (int channel = 0; channel < Channels; ++channel) output[index * Channels + channel] = value;
}

CUVIS_INLINE void label_background(const Outputs& outputs, long long index) {
  fill_pixel<1>(outputs.depth, index, 0.0f), fill_pixel<1>(outputs.instance_id, index, 0);
  fill_pixel<1>(outputs.triangle_id, index, -1), fill_pixel<3>(outputs.barycentrics, index, 0.0f);
  fill_pixel<3>(outputs.position, index, 0.0f), fill_pixel<3>(outputs.normal, index, 0.0f);
  fill_pixel<3>(outputs.albedo, index, 0.0f), fill_pixel<2>(outputs.uv, index, 0.0f);
  fill_pixel<2>(outputs.flow, index, 0.0f), fill_pixel<1, unsigned char>(outputs.flow_visible, index, 0);
}

CUVIS_INLINE float key_depth_of(Key key) {
  return is_hit(key) ? from_ordered(depth_of(key)) : float_from_bits(0x7F800000);
}

// Each of the three kernels below nulls the others' outputs where the compiler can see it. It then holds only its own
// part of `label`, and needs only that part's registers.
CUVIS_INLINE void label_band(const Pass& pass, const Outputs& outputs, const FlowTarget& target) {
  const StripPixel pixel = strip_pixel(pass, pass.kept_top, pass.kept_rows);
  if (!pixel.inside || pass.status->overflowed) return;
  const long long index = output_index(pass, pixel);
  const Key key = pass.keys[sample_index(pass, pixel.job, 0, pixel.column, pixel.row)];
  fill_pixel<1>(outputs.key_depth, index, key_depth_of(key));
  fill_pixel<1>(outputs.key_id, index, is_hit(key) ? id_of(key) : -1);
  if (!is_hit(key)) return label_background(outputs, index);

  const Job& job = pass.jobs[pixel.job];
  const Sample<float> sample = sample_of(job, {0, pixel.column, pixel.row});
  const Item& item = job.items[find_item(job, id_of(key))];
  label(job, target, outputs, find_draw(job, item, sample.time), true, id_of(key) - item.first_triangle, sample,
        [index](auto* output, int channels, int channel, auto value) { output[index * channels + channel] = value; });
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    label_geometry(const __grid_constant__ Pass pass, const __grid_constant__ Outputs all) {
  Outputs own = all;
  own.normal = own.albedo = own.uv = own.flow = nullptr, own.flow_visible = nullptr;
  label_band(pass, own, {});
}

extern "C" __global__ void __launch_bounds__(kBlockThreads)
    label_surface(const __grid_constant__ Pass pass, const __grid_constant__ Outputs all) {
  Outputs own{};
  own.normal = all.normal, own.albedo = all.albedo, own.uv = all.uv;
  label_band(pass, own, {});
}

// `target_ids` holds a whole image for each job, or is null.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    label_flow(const __grid_constant__ Pass pass, const __grid_constant__ Outputs all, const Job* targets,
               const int* target_ids) {
  Outputs own{};
  own.flow = all.flow, own.flow_visible = all.flow_visible;
  const Job& target = targets[blockIdx.y];
  const long long start = static_cast<long long>(blockIdx.y) * target.view.width * target.view.height;
  label_band(pass, own, {&target, target_ids ? target_ids + start : nullptr});
}

// Hits

// One round of a job in clip space, into arrays of (rows, width, samples, rounds).
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    resolve_hits(const __grid_constant__ Pass pass, int rounds, int* ids, float* depths, float* barycentrics) {
  const StripPixel pixel = strip_pixel(pass, pass.top, pass.rows);
  if (!pixel.inside || pass.status->overflowed) return;
  const Job& job = pass.jobs[0];
  for (int layer = 0; layer < pass.layers; ++layer) {
    const int sample = sample_index(pass, 0, layer, pixel.column, pixel.row);
    const Key key = pass.keys[sample];
    Vec3<float> weights{};
    if (is_hit(key)) {
      const Sample<float> at = sample_of(job, {pass.first_layer + layer, pixel.column, pixel.row});
      weights = clip_barycentrics<float>(job, id_of(key), at.x, at.y);
    }
    const long long index =
        (output_index(pass, pixel) * job.view.samples + pass.first_layer + layer) * rounds + pass.round;
    ids[index] = is_hit(key) ? id_of(key) : -1;
    depths[index] = key_depth_of(key);
    float* own = barycentrics + 3 * index;
    own[0] = weights.x, own[1] = weights.y, own[2] = weights.z;
    if (pass.floors) peel_sample(pass, sample, key, is_hit(key));
  }
}

// A thread for each channel of each hit. `check_indices` must have seen both the ids and the triangles.
extern "C" __global__ void __launch_bounds__(kBlockThreads)
    interpolate_hits(const float* attributes, int channels, const int* triangles, const int* ids,
                     const float* barycentrics, long long count, const Status* status, float* values) {
  if (status->bad_index) return;
  for (long long index = grid_thread(); index < count * channels; index += grid_threads()) {
    const long long hit = index / channels, id = ids[hit];
    const auto corner = [&](int k) {
      return attributes[static_cast<long long>(triangles[3 * id + k]) * channels + (index - hit * channels)];
    };
    const float* weights = barycentrics + 3 * hit;
    values[index] = id < 0 ? 0.0f : corner(0) * weights[0] + corner(1) * weights[1] + corner(2) * weights[2];
  }
}

}  // namespace cuvis
