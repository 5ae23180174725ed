// A rigid mesh with a plain material. Many fragments share their triangles, so each is loaded and transformed once.
#include "map_lanes.h"
#include "run.h"

namespace cuvis {
namespace {

// Up to 16 different triangles, one in each lane.
class Palette {
 public:
  CUVIS_INLINE int size() const { return size_; }
  CUVIS_INLINE Ints triangles() const {
    return select(lane_numbers() < Ints(size_), Ints::load(triangle_), triangle_[0]);
  }

  // Finds the lane of each triangle, and adds those that are new. False if they do not all fit.
  CUVIS_INLINE bool find(const Ints& triangle, Ints& found) {
    Ints lanes(-1);
    for (int group = 0; group < size_; group += 4) {
      CUVIS_UNROLL
      for (int k = 0; k < 4; ++k) lanes = select(triangle == Ints(triangle_[group + k]), Ints(group + k), lanes);
    }
    unsigned missing = bits_of(lanes < Ints(0));
    for (; missing && size_ < kLanes; ++size_) {
      const Mask same = triangle == Ints(triangle_[size_] = triangle[__builtin_ctz(missing)]);
      lanes = select(same, Ints(size_), lanes), missing &= ~bits_of(same);
    }
    found = lanes;
    return !missing;
  }

 private:
  int size_ = 0;
  int triangle_[kLanes] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};
};

class PlainRun {
 public:
  explicit PlainRun(Run& run)
      : job_(run.job),
        fragments_(run.fragments),
        draw_(run.draw),
        form_(job_.forms + job_.poses[draw_->pose_begin].form),
        parts_(run.parts),
        size_(run.size) {}

  // Returns how many parts it left to the general code, at the start of the run.
  int shade() {
    if (moves(*draw_)) {
      locate_all<true, true>(), turn_normals();
    } else {
      job_.view.stochastic ? locate_all<false, true>() : locate_all<false, false>();
    }
    const bool simplest = job_.view.shading == kShadeDiffuse && job_.view.light_count == 1 && !form_->colors;
    simplest ? light_all<true>() : light_all<false>();
    for (int k = 0; k < doubtful_count_; ++k) parts_[k] = parts_[doubtful_[k]], parts_[k].is_first = false;
    return doubtful_count_;
  }

 private:
  // What one loop hands to the next, for a part.
  struct Carried {
    Ints lanes;  // in the palette
    Floats edge[3];
    LocalNormal<Floats> normal;
  };

  // The triangles of a palette.
  struct Loaded {
    MovingTriangle<Floats> placed;
    Vec3<Floats> normal[3];  // in the world, unless the draw moves
  };

  // A copy in which what is known is a constant.
  CUVIS_INLINE Job known_job() const {
    Job job = job_;
    job.view.projection = kPerspective;
    return job;
  }

  CUVIS_BULKY void load(const Ints& triangle, Loaded& loaded) const {
    Site<Floats> site(job_, *draw_, triangle);
    load_corners<8>(form_->vertices, form_->triangles, triangle, site.vertex);
    const Corners<Floats> local = positions_of(site.vertex);
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      if (form_->has_normals) loaded.normal[k] = corner_normal(site, k);
      loaded.placed.begin.p[k] = transform_point(site.begin().view_from_local, local.p[k]);
    }
    if (!form_->has_normals) loaded.normal[0] = loaded.normal[1] = loaded.normal[2] = flat_normal(site);
    if (!moves(*draw_)) {
      CUVIS_UNROLL
      for (Vec3<Floats>& normal : loaded.normal)
        normal = transform_direction<3>(site.begin().normal_from_local, normal);
      return;
    }
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      loaded.placed.change.p[k] = transform_point(site.end().view_from_local, local.p[k]) - loaded.placed.begin.p[k];
    }
  }

  // Deals the parts into palettes, and returns how many.
  CUVIS_BULKY int choose_palettes() {
    int count = 0;
    for (int end = 0; end < size_; ends_[count++] = end) {
      const int begin = end;
      if (direct_ > 0) {
        --direct_;
        sizes_[count] = kLanes, palettes_[count] = parts_[end].triangle, carried_[end++].lanes = lane_numbers();
        continue;
      }
      Palette palette;
      for (; end < size_; ++end) {
        if (end > begin && !any(parts_[end].triangle != parts_[end - 1].triangle)) {
          carried_[end].lanes = carried_[end - 1].lanes;
        } else if (!palette.find(parts_[end].triangle, carried_[end].lanes)) {
          break;
        }
      }
      // Where triangles are so small that a palette serves a single vector, looking for them is a waste.
      if (end == begin + 1 && end < size_) direct_ = 12;
      sizes_[count] = palette.size(), palettes_[count] = palette.triangles();
    }
    return count;
  }

  // A triangle's row and then its vertices are two trips to memory, so each is asked for a palette ahead.
  CUVIS_INLINE void prefetch_rows(int palette) const {
    const Spilled start(palettes_[palette] + palettes_[palette] + palettes_[palette]);
    CUVIS_UNROLL
    for (const int at : start.lane) __builtin_prefetch(form_->triangles + at, 0, 2);
  }

  CUVIS_INLINE void prefetch_vertices(int palette) const {
    const Spilled start(palettes_[palette] + palettes_[palette] + palettes_[palette]);
    const int* triangles = form_->triangles;
    const float* vertices = form_->vertices;
    CUVIS_UNROLL
    for (const int at : start.lane) {
      CUVIS_UNROLL
      for (size_t k = 0; k < 3; ++k) __builtin_prefetch(vertices + 8 * size_t(unsigned(triangles[at + k])), 0, 2);
    }
  }

  template <bool Moving, bool Lens>
  CUVIS_BULKY void locate_all() {
    const int count = choose_palettes();
    // Blurred vectors of one block share their triangles, which are then at hand anyway.
    const bool ahead = !Lens;
    Loaded loaded;
    if (ahead && count > 1) prefetch_rows(1);
    for (int k = 0; k < count; ++k) {
      if (ahead && k + 2 < count) prefetch_rows(k + 2);
      load(palettes_[k], loaded);
      if (ahead && k + 1 < count) prefetch_vertices(k + 1);
      const int begin = k ? ends_[k - 1] : 0;
      if (!kFewPickQuicker || sizes_[k] > 8) {
        cross_all<Moving, Lens, kLanes>(loaded, begin, ends_[k]);
      } else if (sizes_[k] > 4) {
        cross_all<Moving, Lens, 8>(loaded, begin, ends_[k]);
      } else {
        cross_all<Moving, Lens, 4>(loaded, begin, ends_[k]);
      }
    }
  }

  template <bool Moving, bool Lens, int Among>
  CUVIS_INLINE void cross_all(const Loaded& loaded, int begin, int end) {
    View view = job_.view;
    view.projection = kPerspective;
    const Draw draw = *draw_;
    for (int k = begin; k < end; ++k) {
      const Sample<Floats>& sample = fragments_.sample[parts_[k].vector];
      const PickLanes<Among> picked{carried_[k].lanes};
      const Corners<Floats> corners = Moving
                                          ? corners_at(map_lanes(loaded.placed, picked), progress_at(draw, sample.time))
                                          : map_lanes(loaded.placed.begin, picked);
      const Ray<Floats> ray = Lens ? ray_of(view, sample) : Ray<Floats>{0.0f, 0.0f, sample.x, sample.y};
      const Crossing<Floats> crossing = crossing_of(corners, ray);
      CUVIS_UNROLL
      for (int n = 0; n < 3; ++n) carried_[k].edge[n] = crossing.edge[n];
      carried_[k].normal.area = edge_sum(crossing);
    }
    for (int k = begin; k < end; ++k) {
      Carried& carried = carried_[k];
      const Floats inverse = Floats(1.0f) / carried.normal.area;
      const auto weight = [&](int n) { return max(carried.edge[n] * inverse, Floats(0.0f)); };
      const auto normal = [&](int n) { return map_lanes(loaded.normal[n], PickLanes<Among>{carried.lanes}); };
      carried.normal.direction = mix_normals(normal, weight(0), weight(1), weight(2));
    }
    for (int k = begin; k < end; ++k) {
      LocalNormal<Floats>& normal = carried_[k].normal;
      const Floats squared = dot(normal.direction, normal.direction);
      // The general code knows what to do with a triangle that is seen edge-on, or has no normal.
      if (CUVIS_SELDOM(!all(squared > Floats(1e-30f) && squared < Floats(1e30f)))) doubtful_[doubtful_count_++] = k;
      if (!Moving) normal.direction = normal.direction * (inverse_sqrt(squared) * facing(draw, normal.area));
    }
  }

  CUVIS_BULKY void turn_normals() {
    const Job job = known_job();
    const Draw draw = *draw_;
    Site<Floats> site(job, draw, Ints(0));
    Details<Floats> details(site);
    for (int k = 0, size = is_lit(job.view, site.material()) ? size_ : 0; k < size; ++k) {
      look(site, fragments_.sample[parts_[k].vector]);
      carried_[k].normal.direction = shading_normal<false>(site, details, carried_[k].normal);
    }
  }

  CUVIS_BULKY Rgba<Floats> vertex_colored(int k) const {
    Site<Floats> site(job_, *draw_, parts_[k].triangle);
    const Floats* edge = carried_[k].edge;
    clamp_weights(edge[0], edge[1], edge[2], site.b1, site.b2);
    Details<Floats> details(site);
    return base_color<false>(site, details);
  }

  // The Simplest is one colour under one light, without highlights: nearly all of its maths leaves the loop.
  template <bool Simplest>
  CUVIS_BULKY void light_all() {
    Job job = known_job();
    const Light only = Simplest ? job.lights[0] : Light{};
    const Material material = job.materials[job.items[draw_->item].material];
    Item item = job.items[draw_->item];
    Draw draw = *draw_;
    if (Simplest) {
      job.view.shading = kShadeDiffuse, job.view.light_count = 1, job.lights = &only;
      job.materials = &material, item.material = 0, job.items = &item, draw.item = 0;
    }
    Site<Floats> site(job, draw, Ints(0));
    const bool colored = !Simplest && site.form.colors, lit = is_lit(job.view, material);
    Details<Floats> details(site);
    for (int k = 0, size = size_; colored && k < size; ++k) base_[k] = vertex_colored(k);
    for (int k = 0, size = size_; k < size; ++k) {
      look(site, fragments_.sample[parts_[k].vector]);
      Rgba<Floats> color{spread<Floats>(material.base_color), material.base_color[3]};
      if (colored) color = base_[k];
      if (lit) color.rgb = lit_color<false>(site, details, color.rgb, carried_[k].normal.direction);
      merge(fragments_, parts_[k], premultiplied(material, color));
    }
  }

  const Job& job_;
  Fragments& fragments_;
  const Draw* draw_;
  const Form* form_;
  Part* parts_;
  const int size_;
  int direct_ = 0;  // how many more vectors go without a palette
  Carried carried_[Fragments::kMost];
  Rgba<Floats> base_[Fragments::kMost];
  int doubtful_[Fragments::kMost], doubtful_count_ = 0;  // parts
  Ints palettes_[Fragments::kMost];
  int sizes_[Fragments::kMost];
  int ends_[Fragments::kMost];  // the part after each palette's last
};

}  // namespace

void shade_plain(Run& run) { run.size = PlainRun(run).shade(); }

}  // namespace cuvis
