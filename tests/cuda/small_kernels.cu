// Small kernels for testing the device layer and the simulator. Each faulty one has a single fault.

constexpr unsigned kAllLanes = 0xFFFFFFFFu;

struct Affine {
  float scale;
  int offset;
};

extern "C" __global__ void __launch_bounds__(64) apply(const __grid_constant__ Affine map, int count, float* values) {
  const int i = blockIdx.x * 64 + threadIdx.x;
  if (i < count) values[i] = values[i] * map.scale + static_cast<float>(map.offset);
}

extern "C" __global__ void __launch_bounds__(128) block_sums(const int* values, int* sums) {
  __shared__ int warp_sums[4];
  int sum = values[blockIdx.x * 128 + threadIdx.x];
  for (int flip = 16; flip; flip /= 2) sum += __shfl_xor_sync(kAllLanes, sum, flip);
  if (threadIdx.x % 32 == 0) warp_sums[threadIdx.x / 32] = sum;
  __syncthreads();
  if (threadIdx.x == 0) sums[blockIdx.x] = warp_sums[0] + warp_sums[1] + warp_sums[2] + warp_sums[3];
}

// Columns: a ballot, the lane below, the lanes with an equal value, a vote within half a warp, a count over the block.
extern "C" __global__ void __launch_bounds__(64) collectives(unsigned* table) {
  const unsigned i = threadIdx.x;
  unsigned* row = table + 5 * i;
  row[0] = __ballot_sync(kAllLanes, i % 3 == 0);
  row[1] = __shfl_up_sync(kAllLanes, i, 1);
  row[2] = __match_any_sync(kAllLanes, i % 4);
  row[3] = __ballot_sync(i % 32 < 16 ? 0x0000FFFFu : 0xFFFF0000u, 1);
  row[4] = __syncthreads_count(i < 40);
}

extern "C" __global__ void __launch_bounds__(96) arrival_order(int* count, int* order) {
  order[atomicAdd(count, 1)] = blockIdx.x * 96 + threadIdx.x;
}

extern "C" __global__ void __launch_bounds__(32) one_busy_lane(int steps, int* values) {
  volatile int* own = values + threadIdx.x;
  for (int step = 0; step < (threadIdx.x == 0 ? steps : 1); ++step) *own = step;
}

extern "C" __global__ void __launch_bounds__(64) missing_barrier(int* values) {
  __shared__ int staged[64];
  staged[threadIdx.x] = 0;
  __syncthreads();
  staged[threadIdx.x] = values[threadIdx.x];
  values[threadIdx.x] = staged[63 - threadIdx.x];
}

extern "C" __global__ void __launch_bounds__(32) missing_warp_barrier(int* values) {
  __shared__ int staged[32];
  staged[threadIdx.x] = __shfl_xor_sync(kAllLanes, values[threadIdx.x], 1);
  const int neighbour = __shfl_xor_sync(kAllLanes, values[threadIdx.x], 2);  // orders no memory
  values[threadIdx.x] = staged[31 - threadIdx.x] + neighbour;
}

extern "C" __global__ void __launch_bounds__(64) barrier_after_exit(int* values) {
  if (threadIdx.x >= 48) return;
  __syncthreads();
  values[threadIdx.x] = 1;
}

extern "C" __global__ void __launch_bounds__(64) barrier_in_each_branch(int* values) {
  if (threadIdx.x % 2) {
    __syncthreads();
    values[threadIdx.x] = 1;
  } else {
    values[threadIdx.x] = 2;
    __syncthreads();
  }
}

extern "C" __global__ void __launch_bounds__(64) mask_names_absent_lanes(int* values) {
  if (threadIdx.x % 32 < 20) values[threadIdx.x] = __ballot_sync(kAllLanes, 1);
}

extern "C" __global__ void __launch_bounds__(64) mask_lacks_caller(int* values) {
  values[threadIdx.x] = __ballot_sync(0x7FFFFFFFu, 1);
}

extern "C" __global__ void __launch_bounds__(64) mask_lacks_source(int* values) {
  if (threadIdx.x % 32 < 16) values[threadIdx.x] = __shfl_sync(0xFFFFu, 1, 20);
}

extern "C" __global__ void __launch_bounds__(64) write_past_end(int* values) { values[threadIdx.x + 1] = 1; }

extern "C" __global__ void __launch_bounds__(64) copy(const int* from, int* to) { to[threadIdx.x] = from[threadIdx.x]; }

extern "C" __global__ void __launch_bounds__(64) read_unset_shared(int* values) {
  __shared__ int staged[64];
  if (threadIdx.x < 63) staged[threadIdx.x] = 1;
  __syncthreads();
  values[threadIdx.x] = staged[threadIdx.x];
}
