// The records that cross from Python into kernels. cuvis/backends/records.py reads this file to make its NumPy
// types, so keep to plain structs with one field a line, and to integer constants.
//
// View space is (x, y, depth): x / depth and y / depth (orthographic: x and y) are pixels right and down from the
// image's centre. Time runs from 0 to 1 over the whole exposure, readout included. Matrices are row-major.
#pragma once

namespace cuvis {

constexpr int kClusterSize = 32;     // triangles
constexpr int kPassSamples = 16;     // samples of a pixel that are drawn and shaded together
constexpr int kPatternPadding = 16;  // each row of patterns repeats its first entries this far past its end

// The rows of one layer of the pattern table.
constexpr int kOffsetX = 0;  // pixels from the pixel's centre
constexpr int kOffsetY = 1;
constexpr int kLensX = 2;  // the ray's origin in view space
constexpr int kLensY = 3;
constexpr int kTime = 4;
constexpr int kPatternRows = 5;

constexpr int kPerspective = 0;
constexpr int kOrthographic = 1;
constexpr int kClipSpace = 2;  // vertices are rows of OpenGL's clip space, and there are no clusters or poses

constexpr int kBoundAuto = 0;
constexpr int kBoundBox = 1;
constexpr int kBoundInterval = 2;
constexpr int kBoundInterleave = 3;
constexpr int kBoundDualSpace = 4;

constexpr int kShadePbr = 0;
constexpr int kShadeDiffuse = 1;
constexpr int kShadeUnlit = 2;

constexpr int kFilterBox = 0;
constexpr int kFilterTriangle = 1;
constexpr int kFilterGaussian = 2;

struct View {
  double origin[3];  // world positions in poses and lights are relative to this
  int width;
  int height;
  int projection;
  int stochastic;  // 0: snapped edges, and one offset for each layer
  int samples;
  int pattern_count;  // a power of two
  unsigned seed;
  float row_time;  // a sample's time is its pattern's, plus this times (row + 0.5)
  float near_depth;
  float far_depth;
  float near_key;  // the same planes as z / w: -1 / depth, depth if orthographic, and -1 and 1 in clip space
  float far_key;
  float pixel_size;      // of a pixel at depth 1, or at any depth if orthographic
  float inverse_focus;   // 0 with no lens
  float lens_extent[2];  // the largest magnitude of kLensX and kLensY
  int bounding;
  int shading;
  int shade_per_pixel;
  int filter;
  int blending;  // whether any material blends, so that samples must be peeled
  int tone_map;
  float exposure;       // a factor
  float background[4];  // premultiplied
  float sky[3];
  float ground[3];
  int item_count;
  int draw_count;
  int light_count;
  int triangle_count;  // over all items
};

// Layer k holds sample k of every pixel. These are the exact ranges of its rows in the pattern table.
struct Layer {
  float low[kPatternRows];
  float high[kPatternRows];
};

// A piece of geometry in one state of deformation.
struct Form {
  const float* vertices;         // (V, 8): position, normal, uv
  const float* extras;           // (V, 8): tangent, second uv, padding; or null
  const float* colors;           // (V, 4), or null
  const int* triangles;          // (T, 3)
  const int* cluster_triangles;  // (C, kClusterSize): rows of triangles, then -1
  const float* corners;          // (C, 9, kClusterSize): x, y and z of each corner
  const float* boxes;            // (6, box_stride): the centre and half size of each cluster
  int triangle_count;
  int cluster_count;
  int box_stride;  // cluster_count, rounded up to a multiple of 16
  int has_normals;
  int has_tangents;
};

// An item as the camera sees it at one instant.
struct Pose {
  double precise_view_from_local[12];
  float view_from_local[12];
  float world_from_local[12];
  float normal_from_local[9];  // the inverse transpose, at any positive scale
  float world_from_view[9];    // for directions
  int form;
};

constexpr int kTriangles = 0;
constexpr int kLines = 1;   // segment (a, b) is the triangles (a, a, b) and (a, b, b)
constexpr int kPoints = 2;  // point a is the triangle (a, a, a) twice

struct Item {
  int first_triangle;  // a key's id is this plus the triangle's row; strictly rising, so no item is empty
  int first_draw;
  int draw_count;
  int still_pose;  // at the frame's own time, which is when shadow maps are drawn
  int instance_id;
  int material;
  int primitive;
  float half_width;    // of a line or point, in pixels
  float alpha_cutoff;  // samples with less alpha are not covered; 0 tests nothing
  float offset_slope;  // polygon offset: times the change of depth across a pixel
  float offset_scale;  // and times the depth itself
};

constexpr int kCullNone = 0;
constexpr int kCullClockwise = 1;  // as seen in the image
constexpr int kCullCounterClockwise = 2;

// An item during one segment of the exposure, in which its corners move along straight lines in view space.
struct Draw {
  int item;
  int pose_begin;
  int pose_end;      // pose_begin if nothing moves
  float time_begin;  // 0 in an item's first draw; each later one begins where the one before ends
  float time_end;    // 2 in its last
  float time_scale;  // 1 / (min(time_end, 1) - time_begin)
  int cull;
  int mirrored;  // front faces wind clockwise
};

constexpr int kBaseColorMap = 0;
constexpr int kMetallicRoughnessMap = 1;
constexpr int kNormalMap = 2;
constexpr int kOcclusionMap = 3;
constexpr int kEmissiveMap = 4;
constexpr int kMapCount = 5;

struct Material {
  float base_color[4];
  float emissive[3];
  float metallic;
  float roughness;
  float normal_scale;
  float occlusion_strength;
  int blend;
  int unlit;
  int holdout;          // hides what is behind it, and shows the background
  int maps[kMapCount];  // texture slots, or -1
};

constexpr int kTexelsLinear8 = 0;
constexpr int kTexelsSrgb8 = 1;
constexpr int kTexelsFloat = 2;

constexpr int kWrapRepeat = 0;
constexpr int kWrapClamp = 1;
constexpr int kWrapMirror = 2;

struct Texture {
  const void* texels;     // RGBA, level after level; level k is max(1, width >> k) wide
  int level_offsets[16];  // in texels
  int levels;
  int format;
  int width;
  int height;
  int wrap[2];
  int magnify_linear;
  int minify_linear;
  int mip_linear;
  int uv_set;
  float transform[6];
};

constexpr int kDirectional = 0;
constexpr int kPoint = 1;
constexpr int kSpot = 2;

struct Light {
  const float* shadow_map;      // (shadow_size, shadow_size) key depths; orthographic for a directional light
  int shadow_size;              // 0 with no shadows
  float shadow_from_world[12];  // to the shadow map's view space
  int kind;
  float color[3];  // times intensity
  float position[3];
  float direction[3];   // unit, where the light travels
  float inverse_range;  // 0 with no range
  float cone_scale;     // the cone's fade is the square of clamp(cosine * cone_scale + cone_offset)
  float cone_offset;
};

// All that is needed to draw one view.
struct Job {
  View view;
  const Form* forms;
  const Texture* textures;
  const float* srgb_to_linear;  // (256,)
  const Item* items;
  const Draw* draws;
  const Pose* poses;
  const Material* materials;
  const Light* lights;
  const Layer* layers;    // (samples,)
  const float* patterns;  // (samples, kPatternRows, pattern_count + kPatternPadding)
};

// Where a job's results go; null for those that are not wanted.
struct Outputs {
  unsigned* image;
  float* color;
  float* key_depth;  // +inf where nothing is hit
  int* key_id;       // -1 there
  float* depth;
  int* instance_id;
  int* triangle_id;
  float* barycentrics;
  float* position;
  float* normal;
  float* albedo;
  float* uv;
  float* flow;
  unsigned char* flow_visible;
};

}  // namespace cuvis
