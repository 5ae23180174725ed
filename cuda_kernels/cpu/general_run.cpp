// Any draw. Texels are asked for as soon as it is known which, and filtered a few parts later, when they have arrived.
#include <algorithm>
#include <new>

#include "run.h"

namespace cuvis {
namespace {

// `Details`, worked out beforehand.
struct Stored {
  Vec3<Floats> world, still;
  Tangent<Floats> given_tangent;
  Rgba<Floats> color, mapped[kMapCount];

  CUVIS_INLINE Vec3<Floats> position() const { return world; }
  CUVIS_INLINE Vec3<Floats> position_for_shadows() const { return still; }
  CUVIS_INLINE Tangent<Floats> tangent() const { return given_tangent; }
  CUVIS_INLINE Rgba<Floats> sample(int map) const { return mapped[map]; }
  CUVIS_INLINE Rgba<Floats> vertex_color() const { return color; }
};

bool has_same_lookups(const Texture& a, const Texture& b) {
  return a.width == b.width && a.height == b.height && a.levels == b.levels && a.uv_set == b.uv_set &&
         a.wrap[0] == b.wrap[0] && a.wrap[1] == b.wrap[1] && a.magnify_linear == b.magnify_linear &&
         a.minify_linear == b.minify_linear && a.mip_linear == b.mip_linear &&
         std::equal(a.transform, a.transform + 6, b.transform);
}

class GeneralRun {
 public:
  explicit GeneralRun(const Run& run)
      : run_(run),
        job_(run.job),
        material_(job_.materials[job_.items[run.draw->item].material]),
        lit_(is_lit(job_.view, material_)),
        plain_(is_plain(job_, material_)) {
    for (int k = 0; lit_ && k < job_.view.light_count; ++k) {
      positioned_ |= job_.lights[k].kind != kDirectional, shadowed_ |= job_.lights[k].shadow_size != 0;
    }
    for (int kind = 0; kind < kMapCount; ++kind) {
      if (material_.maps[kind] < 0 || (!lit_ && kind != kBaseColorMap)) continue;
      Map& map = maps_[map_count_] = {job_.textures + material_.maps[kind], kind, 0};
      while (map.lookup < map_count_ && !has_same_lookups(*maps_[map.lookup].texture, *map.texture)) ++map.lookup;
      ++map_count_;
    }
  }

  void shade() {
    const Shaded<Floats> nothing{{{0.0f, 0.0f, 0.0f}, 0.0f}, 0.0f};
    for (int first = 0; first < run_.size; first += kBatch) {
      const Part* parts = run_.parts + first;
      const int count = min(kBatch, run_.size - first);
      if (material_.holdout) {
        for (int k = 0; k < count; ++k) merge(run_.fragments, parts[k], nothing);
        continue;
      }
      for (int k = 0; k < count; ++k) locate_part(parts[k], carried_[k]);
      for (int k = 0; k < count; ++k) plan_part(carried_[k]);
      for (const Map* map = maps_; map < maps_ + map_count_; ++map) filter_all(*map, count);
      if (lit_) turn_normals(parts, count);
      light_all(parts, count);
    }
  }

 private:
  static constexpr int kBatch = 4;

  struct Map {
    const Texture* texture;
    int kind;
    int lookup;  // the first map that reads the same places
  };

  // What one loop hands to the next, for a part.
  struct Carried {
    LocalNormal<Floats> normal;
    Stored details;
    Footprint<Floats> footprints[kMapCount];
    Lookup<Floats> lookups[kMapCount];
  };

  CUVIS_BULKY void locate_part(const Part& part, Carried& carried) const {
    const Sample<Floats>& sample = run_.fragments.sample[part.vector];
    Site<Floats> site(job_, *run_.draw, part.triangle);
    locate(site, sample);
    if (!plain_) refine(site, sample);
    Details<Floats> details(site);
    Stored& stored = carried.details;
    for (int k = 0; k < map_count_; ++k) {
      if (maps_[k].lookup == k) carried.footprints[k] = details.mapping_for(*maps_[k].texture).at;
    }
    if (site.form.colors) stored.color = details.vertex_color();
    if (!lit_) return;
    carried.normal = local_normal(site);
    if (material_.maps[kNormalMap] >= 0) stored.given_tangent = details.tangent();
    if (positioned_) stored.world = details.position();
    if (shadowed_) stored.still = details.position_for_shadows();
  }

  CUVIS_INLINE void plan_part(Carried& carried) const {
    for (int k = 0; k < map_count_; ++k) {
      const Texture& texture = *maps_[k].texture;
      if (maps_[k].lookup == k) new (carried.lookups + k) Lookup<Floats>(plan_lookup(texture, carried.footprints[k]));
      if (texture.format == kTexelsFloat) continue;
      const Lookup<Floats>& lookup = carried.lookups[maps_[k].lookup];
      prefetch(static_cast<const int*>(texture.texels), lookup.finer);
      if (lookup.mixes_levels) prefetch(static_cast<const int*>(texture.texels), lookup.coarser);
    }
  }

  CUVIS_INLINE static void prefetch(const int* texels, const Patch<Floats>& patch) {
    constexpr int kCornersOfBlock[] = {0, 3, 12, 15};
    CUVIS_UNROLL
    for (const int lane : kCornersOfBlock) {
      __builtin_prefetch(texels + patch.texel[0][0][lane]), __builtin_prefetch(texels + patch.texel[1][0][lane]);
    }
  }

  CUVIS_BULKY void filter_all(const Map& map, int count) {
    const int channels = channels_of(material_, map.kind);
    for (Carried* carried = carried_; carried < carried_ + count; ++carried) {
      carried->details.mapped[map.kind] = sample_texture(job_, *map.texture, carried->lookups[map.lookup], channels);
    }
  }

  CUVIS_BULKY void turn_normals(const Part* parts, int count) {
    Site<Floats> site(job_, *run_.draw, Ints(0));
    for (int k = 0; k < count; ++k) {
      look(site, run_.fragments.sample[parts[k].vector]);
      carried_[k].normal.direction = shading_normal<true>(site, carried_[k].details, carried_[k].normal);
    }
  }

  CUVIS_BULKY void light_all(const Part* parts, int count) {
    Site<Floats> site(job_, *run_.draw, Ints(0));
    for (int k = 0; k < count; ++k) {
      look(site, run_.fragments.sample[parts[k].vector]);
      Rgba<Floats> color = base_color<true>(site, carried_[k].details);
      if (lit_) color.rgb = lit_color<true>(site, carried_[k].details, color.rgb, carried_[k].normal.direction);
      merge(run_.fragments, parts[k], premultiplied(material_, color));
    }
  }

  const Run& run_;
  const Job& job_;
  const Material& material_;
  const bool lit_, plain_;
  bool positioned_ = false, shadowed_ = false;  // whether any light is
  Map maps_[kMapCount];
  int map_count_ = 0;
  Carried carried_[kBatch];
};

}  // namespace

void shade_general(const Run& run) { GeneralRun(run).shade(); }

}  // namespace cuvis
