#include "labels.h"

namespace cuvis {

void clear_labels(const Canvas& canvas, const Outputs& outputs) {
  canvas.fill(outputs.key_depth, 1, INFINITY);
  for (int* ids : {outputs.key_id, outputs.triangle_id}) canvas.fill(ids, 1, -1);
  canvas.fill(outputs.instance_id, 1, 0);
  canvas.fill(outputs.depth, 1, 0.0f);
  for (float* pairs : {outputs.uv, outputs.flow}) canvas.fill(pairs, 2, 0.0f);
  for (float* triples : {outputs.barycentrics, outputs.position, outputs.normal, outputs.albedo})
    canvas.fill(triples, 3, 0.0f);
  canvas.fill<unsigned char>(outputs.flow_visible, 1, 0);
}

void write_labels(const Tile& tile, int layer, const Canvas& canvas, const FlowTarget& target, const Outputs& outputs) {
  const bool labelled = outputs.depth || outputs.instance_id || outputs.triangle_id || outputs.barycentrics ||
                        outputs.position || outputs.normal || outputs.albedo || outputs.uv || outputs.flow ||
                        outputs.flow_visible;
  int last_item = -1;
  tile.for_each_block([&](int block) {
    const Keys& keys = tile.keys[layer][block];
    const Mask hit = keys.id != Ints(kNoId);
    if (!any(hit)) return;
    if (outputs.key_depth) canvas.store(block, bits_of(hit), outputs.key_depth, 1, 0, keys.depth);
    if (outputs.key_id) canvas.store(block, bits_of(hit), outputs.key_id, 1, 0, keys.id);
    if (!labelled) return;
    const Sample<Floats> sample = tile.sample(block, tile.jitter(0, block));
    for_each_draw(
        *tile.job, keys.id, sample.time, hit,
        [&](const Draw& draw, const Mask& lanes, const Ints& triangle) {
          last_item = draw.item;
          label(*tile.job, target, outputs, draw, lanes, triangle, sample,
                [&](auto* output, int channels, int channel, const auto& values) {
                  canvas.store(block, bits_of(lanes), output, channels, channel, values);
                });
        },
        last_item);
  });
}

void clear_hits(const Canvas& canvas, const Outputs& outputs, size_t per_pixel) {
  canvas.fill(outputs.key_id, per_pixel, -1);
  canvas.fill(outputs.key_depth, per_pixel, INFINITY);
  canvas.fill(outputs.barycentrics, 3 * per_pixel, 0.0f);
}

void write_hits(const Tile& tile, const Canvas& canvas, const Outputs& outputs, size_t depth_layers, size_t round) {
  const size_t per_pixel = tile.layers * depth_layers;
  tile.for_each_block([&](int block) {
    for (int layer = 0; layer < tile.layers; ++layer) {
      const Keys& keys = tile.keys[layer][block];
      const Mask hit = keys.id != Ints(kNoId);
      if (!any(hit)) continue;
      const size_t at = layer * depth_layers + round;
      canvas.store(block, bits_of(hit), outputs.key_id, per_pixel, at, keys.id);
      canvas.store(block, bits_of(hit), outputs.key_depth, per_pixel, at, keys.depth);
      const Sample<Floats> sample = tile.sample(block, tile.jitter(layer, block));
      const Vec3<Floats> b =
          clip_barycentrics(*tile.job, select(hit, keys.id, Ints(first(hit, keys.id))), sample.x, sample.y);
      const Floats weights[] = {b.x, b.y, b.z};
      for (int k = 0; k < 3; ++k)
        canvas.store(block, bits_of(hit), outputs.barycentrics, 3 * per_pixel, 3 * at + k, weights[k]);
    }
  });
}

}  // namespace cuvis
