// Most fragments lie in long runs on one rigid mesh with a plain material. Those go through two short loops, which the
// processor overlaps far better than the one long chain from an id to a colour; the rest take the general code.
#include "fragments.h"

namespace cuvis {
namespace {

CUVIS_BULKY Shaded<Floats> shade_anything(const Job& job, const Draw& draw, const Ints& triangle,
                                          const Sample<Floats>& sample) {
  return shade<true>(job, draw, triangle, sample);
}

// The lanes of one vector that a draw shades.
struct Part {
  Ints triangle;
  int vector;
  unsigned lanes;
  bool is_first;  // of its vector
};

CUVIS_INLINE void merge(Fragments& fragments, const Part& part, const Shaded<Floats>& shaded) {
  Shaded<Floats>& held = fragments.shaded[part.vector];
  if (part.lanes == kAllLanes) return void(held = shaded);
  const Mask lanes = Mask::from_bits(part.lanes);
  const Shaded<Floats> rest = part.is_first ? Shaded<Floats>{{{0.0f, 0.0f, 0.0f}, 0.0f}, 0.0f} : held;
  held = {{select(lanes, shaded.color.rgb, rest.color.rgb), select(lanes, shaded.color.alpha, rest.color.alpha)},
          select(lanes, shaded.passes, rest.passes)};
}

class Run {
 public:
  Run(const Job& job, Fragments& fragments) : job_(job), fragments_(fragments) {}

  void add_vector(int vector) {
    const Ints id = fragments_.id[vector];
    const Mask active = id != Ints(kNoId);
    const Floats& time = fragments_.sample[vector].time;
    if (draw_ && !any(active && (id < Ints(first_id_) || id >= Ints(end_id_) || !is_during(*draw_, time)))) {
      const Ints filled = all(active) ? id : select(active, id, Ints(first(active, id)));
      return add({filled - Ints(first_id_), vector, bits_of(active), true});
    }
    unsigned left = bits_of(active);
    for_each_draw(job_, id, time, active, [&](const Draw& draw, const Mask& lanes, const Ints& triangle) {
      if (&draw != draw_) finish(), choose(draw);
      add({triangle, vector, bits_of(lanes), left == bits_of(active)});
      left &= ~bits_of(lanes);
    });
  }

  void finish() {
    if (!size_) return;
    if (moves(*draw_)) {
      locate_all<true, true>();
    } else {
      job_.view.stochastic ? locate_all<false, true>() : locate_all<false, false>();
    }
    job_.view.shading == kShadeDiffuse && !moves(*draw_) ? light_all<true>() : light_all<false>();
    size_ = 0;
  }

 private:
  struct Located {
    LocalNormal<Floats> normal;
    Rgba<Floats> base;  // only with vertex colours
  };

  void choose(const Draw& draw) {
    const Item& item = job_.items[draw.item];
    const Material& material = job_.materials[item.material];
    const int form = job_.poses[draw.pose_begin].form;
    draw_ = &draw, first_id_ = item.first_triangle, end_id_ = first_id_ + job_.forms[form].triangle_count;
    plain_ = is_plain(job_, material) && !material.holdout && item.primitive == kTriangles &&
             form == job_.poses[draw.pose_end].form && job_.view.projection == kPerspective;
  }

  CUVIS_INLINE void add(const Part& part) {
    if (plain_) return void(parts_[size_++] = part);
    merge(fragments_, part, shade_anything(job_, *draw_, part.triangle, fragments_.sample[part.vector]));
  }

  // Copies of the job and the draw, in which what is known is a constant.
  template <bool Lens>
  CUVIS_INLINE Job known_job() const {
    Job job = job_;
    job.view.projection = kPerspective;
    if (!Lens) job.view.inverse_focus = 0.0f;
    return job;
  }

  template <bool Moving, bool Lens>
  CUVIS_BULKY void locate_all() {
    const Job job = known_job<Lens>();
    const Draw draw = *draw_;
    Site<Floats> site(job, draw, Ints(-1));
    const Form form = site.form;
    const float *begin = site.begin().view_from_local, *end = site.end().view_from_local;
    MovingTriangle<Floats> placed{};
    Floats normals[3][3] = {};
    for (int k = 0, size = size_; k < size; ++k) {
      const Part& part = parts_[k];
      // On a large triangle, one vector after the other needs the same corners.
      if (any(part.triangle != site.triangle)) {
        site.triangle = part.triangle;
        load_corners<8>(form.vertices, form.triangles, part.triangle, site.vertex);
        const Corners<Floats> local = positions_of(site.vertex);
        CUVIS_UNROLL
        for (int n = 0; n < 3; ++n) {
          placed.begin.p[n] = transform_point(begin, local.p[n]);
          if (Moving) placed.change.p[n] = transform_point(end, local.p[n]) - placed.begin.p[n];
        }
        const Vec3<Floats> flat = form.has_normals ? Vec3<Floats>{} : flat_normal(site);
        CUVIS_UNROLL
        for (int n = 0; n < 3; ++n) {
          const Floats* given = site.vertex[n] + kVertexNormal;
          normals[n][0] = form.has_normals ? given[0] : flat.x, normals[n][1] = form.has_normals ? given[1] : flat.y;
          normals[n][2] = form.has_normals ? given[2] : flat.z;
        }
      }
      Sample<Floats> sample = fragments_.sample[part.vector];
      if (!Lens) sample.lens_x = sample.lens_y = Floats(0.0f);
      locate_on(site, Moving ? corners_at(placed, progress_at(draw, sample.time)) : placed.begin, sample);
      located_[k].normal = {vector_attribute(site, normals, 0), edge_sum(site.crossing)};
      Maps<Floats> maps;
      if (form.colors) located_[k].base = base_color<false>(site, maps);
    }
  }

  template <bool StillAndDiffuse>
  CUVIS_BULKY void light_all() {
    Job job = known_job<true>();
    Draw draw = *draw_;
    if (StillAndDiffuse) job.view.shading = kShadeDiffuse, draw.pose_end = draw.pose_begin;
    Site<Floats> site(job, draw, Ints(0));
    const Material& material = site.material();
    const bool colored = site.form.colors, lit = is_lit(job.view, material);
    for (int k = 0, size = size_; k < size; ++k) {
      const Sample<Floats>& sample = fragments_.sample[parts_[k].vector];
      site.progress = progress_at(draw, sample.time), site.ray = ray_of(job.view, sample);
      Rgba<Floats> color{spread<Floats>(material.base_color), material.base_color[3]};
      if (colored) color = located_[k].base;
      Maps<Floats> maps;
      if (lit) color.rgb = lit_color<false>(site, maps, color.rgb, located_[k].normal);
      merge(fragments_, parts_[k], premultiplied(material, color));
    }
  }

  const Job& job_;
  Fragments& fragments_;
  const Draw* draw_ = nullptr;
  int first_id_ = 0, end_id_ = 0;
  bool plain_ = false;
  int size_ = 0;
  Part parts_[Fragments::kMost];
  Located located_[Fragments::kMost];
};

}  // namespace

void shade_fragments(const Job& job, Fragments& fragments) {
  Run run(job, fragments);
  for (int vector = 0; vector < fragments.size; ++vector) run.add_vector(vector);
  run.finish();
}

}  // namespace cuvis
