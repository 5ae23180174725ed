// Where and when each sample is, and which draw it sees.
#pragma once

#include "transform.h"

namespace cuvis {

// One entry of the pattern table, by row.
template <class F>
struct Jitter {
  F row[kPatternRows];
};

template <class F>
struct Sample {
  F x, y;  // pixels from the image's centre
  F lens_x, lens_y;
  F time;
};

// Leaves (origin_x, origin_y, 0) in view space along (slope_x, slope_y, 1).
template <class R>
struct Ray {
  R origin_x, origin_y, slope_x, slope_y;
};

// The pattern of the top left pixel in a block of 4x4. The block's other pixels take the next ones, row by row.
CUVIS_INLINE int first_pattern(const View& view, int block_x, int block_y) {
  unsigned hash = (static_cast<unsigned>(block_x) | static_cast<unsigned>(block_y) << 16) * 0x9E3779B1u + view.seed;
  hash = (hash ^ hash >> 16) * 0x7FEB352Du;
  hash = (hash ^ hash >> 15) * 0x846CA68Bu;
  return static_cast<int>(hash ^ hash >> 16) & (view.pattern_count - 1);
}

CUVIS_INLINE int pattern_stride(const View& view) { return view.pattern_count + kPatternPadding; }

CUVIS_INLINE const float* layer_patterns(const Job& job, int layer) {
  return job.patterns + layer * kPatternRows * pattern_stride(job.view);
}

CUVIS_INLINE Jitter<float> jitter_at(const Job& job, int layer, int column, int row) {
  const int pattern = first_pattern(job.view, column >> 2, row >> 2) + (row & 3) * 4 + (column & 3);
  Jitter<float> jitter;
  CUVIS_UNROLL
  for (int k = 0; k < kPatternRows; ++k) {
    jitter.row[k] = layer_patterns(job, layer)[k * pattern_stride(job.view) + pattern];
  }
  return jitter;
}

// A pixel's centre, from the image's centre. Exact.
template <class F>
CUVIS_INLINE F centred(const F& index, int extent) {
  return index + F(0.5f - 0.5f * to_float(extent));
}

template <class F>
CUVIS_INLINE F time_at(const View& view, const F& row, const F& jitter) {
  return max(jitter + F(view.row_time) * (row + F(0.5f)), F(0.0f));
}

template <class F>
CUVIS_INLINE Sample<F> sample_at(const View& view, const F& column, const F& row, const Jitter<F>& jitter) {
  return {centred(column, view.width) + jitter.row[kOffsetX], centred(row, view.height) + jitter.row[kOffsetY],
          jitter.row[kLensX], jitter.row[kLensY], time_at(view, row, jitter.row[kTime])};
}

template <class F>
CUVIS_INLINE Ray<F> ray_of(const View& view, const Sample<F>& s) {
  if (view.projection != kPerspective) return {s.x, s.y, F(0.0f), F(0.0f)};
  const F inverse_focus(view.inverse_focus);
  return {s.lens_x, s.lens_y, s.x - s.lens_x * inverse_focus, s.y - s.lens_y * inverse_focus};
}

template <class F>
CUVIS_INLINE MaskOf<F> is_during(const Draw& draw, const F& time) {
  return time >= F(draw.time_begin) && time < F(draw.time_end);
}

// How far a draw has come, from 0 to 1.
template <class F>
CUVIS_INLINE F progress_at(const Draw& draw, const F& time) {
  return min((time - F(draw.time_begin)) * F(draw.time_scale), F(1.0f));
}

CUVIS_INLINE int find_item(const Job& job, int id) {
  int low = 0;
  for (int count = job.view.item_count; count > 1;) {
    const int half = count / 2;
    low += job.items[low + half].first_triangle <= id ? half : 0;
    count -= half;
  }
  return low;
}

// One past the last id of an item.
CUVIS_INLINE int end_of(const Job& job, int item) {
  return item + 1 < job.view.item_count ? job.items[item + 1].first_triangle : job.view.triangle_count;
}

CUVIS_INLINE const Draw& find_draw(const Job& job, const Item& item, float time) {
  int low = item.first_draw;
  for (int count = item.draw_count; count > 1;) {
    const int half = count / 2;
    low += job.draws[low + half].time_begin <= time ? half : 0;
    count -= half;
  }
  return job.draws[low];
}

// Calls visit(draw, lanes, triangle) once for each draw that the active lanes see. The other lanes of `triangle`
// hold a valid row too, so that loads need no mask. The item `likely`, if there is one, is tried before any search.
template <class F, class Visit>
CUVIS_INLINE void for_each_draw(const Job& job, const IntOf<F>& id, const F& time, MaskOf<F> active, Visit visit,
                                int likely = -1) {
  using I = IntOf<F>;
  while (any(active)) {
    const int leader = first(active, id);
    const bool guessed = likely >= 0 && leader >= job.items[likely].first_triangle && leader < end_of(job, likely);
    const int index = guessed ? likely : find_item(job, leader), end = end_of(job, index);
    const Item& item = job.items[index];
    MaskOf<F> lanes = active && id >= I(item.first_triangle) && id < I(end);
    const Draw* draw = job.draws + item.first_draw;
    if (item.draw_count > 1) {
      draw = &find_draw(job, item, first(active, time));
      lanes = lanes && is_during(*draw, time);
    }
    visit(*draw, lanes, select(lanes, id, I(leader)) - I(item.first_triangle));
    active = active && !lanes;
  }
}

}  // namespace cuvis
