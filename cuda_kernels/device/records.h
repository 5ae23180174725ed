// What the orchestration passes to the kernels. Python reads this file as it does shared/records.h.
#pragma once

#include "../shared/records.h"

namespace cuvis {

constexpr int kWarpLanes = 32;
constexpr int kBlockThreads = 128;
constexpr int kWideBlockThreads = 256;

constexpr int kTileSide = 32;     // pixels; a block draws one layer of a tile
constexpr int kHiZSide = 8;       // pixels of a fine hi-Z cell; a coarse one is a tile
constexpr int kRegionTiles = 16;  // a side of the most tiles that one warp bins a triangle into
constexpr int kTileLists = 2;     // for each tile: its ordinary triangles, and its delicate ones
constexpr int kStripRows = 4;     // a block of a kernel over pixels takes this many rows of a tile

constexpr int kSharpBytes = 64;  // of a queued triangle
constexpr int kStochasticBytes = 128;
constexpr int kMostPieces = 7;  // of a clipped triangle

// The samples that a triangle's boxes may hold, for a thread in all and for a warp in each layer.
constexpr int kSmallSamples = 128;
constexpr int kMiddlingSharpPixels = 1024;
constexpr int kMiddlingStochasticPixels = 2304;

// Ordered depth above the id, so that the depth test is one atomic minimum.
using Key = unsigned long long;
using Count = unsigned long long;

// The entries of Pass::tally.
constexpr int kSamplesTested = 0;
constexpr int kSamplesHit = 1;
constexpr int kTrianglesSeen = 2;
constexpr int kTilesCulled = 3;
constexpr int kFragmentsShaded = 4;
constexpr int kTallies = 5;

// The clusters of one draw.
struct Run {
  int job;
  int draw;
};

struct VisibleCluster {
  int job;
  int draw;
  int cluster;
  unsigned rows;  // the first that it can touch, and the last in the upper 16 bits
};

struct Source {
  int job;
  int draw;
  int triangle;
};

// Entries in each queue. A queue goes on counting when it is full, so that the host learns how much was wanted.
struct Fill {
  unsigned clusters;
  unsigned clipped;
  unsigned middling;
  unsigned delicate;
  unsigned large;
  unsigned pairs;
};

struct Status {
  unsigned overflowed;  // some keys are missing, so nothing may be made of them
  unsigned unfinished;  // some samples need another round
  unsigned bad_index;
};

// Some layers of a band of rows, in one or more jobs of the same size. Tiles count from the band's top.
struct Pass {
  const Job* jobs;
  const Run* runs;
  const Count* first_clusters;  // (run_count + 1,)
  Key* keys;                    // (layers, job_count, rows, width)
  Key* floors;                  // each sample's key in the round before; null unless samples are peeled
  unsigned* fine_z;             // the farthest ordered depth in each cell, over all layers
  unsigned* coarse_z;
  unsigned* wave_ends;  // the ordered depth up to which each wave but the last takes clusters
  VisibleCluster* clusters;
  Source* clipped;
  void* middling;
  void* delicate;  // middling too, but see `is_delicate`
  void* large;
  unsigned* tile_counts;  // (kTileLists, tiles); zero except during binning
  unsigned* tile_starts;  // (kTileLists * tiles + 1,) into pairs
  unsigned* pairs;        // indices into large
  Fill* fill;
  Status* status;
  Count* tally;    // null unless stats are wanted
  unsigned* seen;  // then a bit for each id of each job: whether the triangle got past setup
  Fill capacity;
  int job_count;
  int run_count;
  int seen_stride;  // words for each job
  int width;
  int top;
  int rows;
  int kept_top;  // the rows that this band gives, without those that only a wide filter needs
  int kept_rows;
  int first_layer;
  int layers;
  int tiles_x;
  int tiles_y;
  int round;
  int wave;  // clusters are drawn in waves from near to far, and hi-Z is made between them
  int waves;
  int slice;  // and each wave in as many slices as the queues need
  int slices;
  int has_hi_z;
};

// Between shade and resolve.
struct Film {
  float* colors;         // (layers or 1 for the box filter, job_count, rows, width, 4): this pass's sums
  float* transmittance;  // like keys; null unless samples are peeled
  float* sums;           // (job_count, kept_rows, width, 4) over the earlier passes; null if there is only one
  float* weights;
};

constexpr int kAxes = 5;
constexpr int kFloatValues = 0;
constexpr int kSignedValues = 1;
constexpr int kUnsignedValues = 2;

// A caller's array.
struct Strided {
  const void* data;
  int kind;
  int value_bytes;
  int shape[kAxes];
  int strides[kAxes];  // in values
};

}  // namespace cuvis
