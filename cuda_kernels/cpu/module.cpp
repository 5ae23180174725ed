// The Python module of the cpu backend. It is built once for each instruction set, under the name CUVIS_MODULE, and
// trusts cuvis/backends/cpu to pass arrays of the right layout.
#include <nanobind/nanobind.h>
#include <unistd.h>

#include <deque>

#include "engine.h"

namespace nb = nanobind;
using namespace cuvis;

namespace {

// Keeps the memory of Python's arrays in place during a call.
class Buffers {
 public:
  ~Buffers() {
    for (Py_buffer& buffer : held_) PyBuffer_Release(&buffer);
  }

  // Null for None.
  template <class T>
  void get(nb::handle array, T*& pointer) {
    pointer = nullptr;
    if (array.is_none()) return;
    Py_buffer buffer;
    if (PyObject_GetBuffer(array.ptr(), &buffer, std::is_const_v<T> ? PyBUF_SIMPLE : PyBUF_WRITABLE))
      throw nb::python_error();
    pointer = static_cast<T*>(held_.emplace_back(buffer).buf);
  }

  // Each pointer from the next array of a tuple.
  template <class... T>
  void get_all(const nb::tuple& arrays, T*&... pointers) {
    if (arrays.size() != sizeof...(T)) throw nb::value_error("wrong number of arrays");
    size_t next = 0;
    (get(arrays[next++], pointers), ...);
  }

  Job job(const nb::tuple& arrays) {
    Job job;
    const View* view;
    get_all(arrays, view, job.forms, job.textures, job.srgb_to_linear, job.items, job.draws, job.poses, job.materials,
            job.lights, job.layers, job.patterns);
    job.view = *view;
    return job;
  }

 private:
  std::deque<Py_buffer> held_;
};

// A forked child has none of its parent's threads, so it leaves that engine alone and starts its own.
class Handle {
 public:
  explicit Handle(int threads) : threads_(threads) {}
  ~Handle() { forget_if_forked(); }

  Engine& engine() {
    forget_if_forked();
    if (!engine_) engine_ = std::make_unique<Engine>(threads_), owner_ = getpid();
    return *engine_;
  }

 private:
  void forget_if_forked() {
    if (owner_ != getpid()) static_cast<void>(engine_.release());
  }

  const int threads_;
  pid_t owner_ = 0;
  std::unique_ptr<Engine> engine_;
};

// Runs work(engine) without the GIL. Signals and `progress` are served meanwhile, and either may stop it.
template <class Work>
void run(const nb::capsule& handle, nb::handle progress, Work work) {
  Engine& engine = static_cast<Handle*>(handle.data())->engine();
  engine.pool.set_heartbeat([&engine, progress] {
    const nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals()) throw nb::python_error();
    if (!progress.is_none()) progress(engine.progress());
  });
  const nb::gil_scoped_release release;
  work(engine);
}

nb::capsule open_engine(int threads) {
  return nb::capsule(new Handle(threads), [](void* handle) noexcept { delete static_cast<Handle*>(handle); });
}

// Fills the arrays that the form points to: the order of its triangles if `vertex_count` is not 0, and its clusters.
void make_clusters(nb::capsule handle, nb::handle record, size_t vertex_count) {
  Buffers buffers;
  const Form* form;
  buffers.get(record, form);
  run(handle, nb::none(), [&](Engine& engine) {
    if (vertex_count) order_triangles(engine.pool, *form, vertex_count, const_cast<int*>(form->cluster_triangles));
    gather_clusters(engine.pool, *form, const_cast<float*>(form->corners), const_cast<float*>(form->boxes));
  });
}

nb::object draw(nb::capsule handle, nb::tuple job, nb::tuple outputs, nb::handle labels, nb::handle target,
                nb::handle target_ids, int depth_layers, bool counting, nb::handle progress) {
  Buffers buffers;
  Request request{buffers.job(job), {}, nullptr, {}, depth_layers, counting};
  Outputs& o = request.outputs;
  buffers.get_all(outputs, o.image, o.color, o.key_depth, o.key_id, o.depth, o.instance_id, o.triangle_id,
                  o.barycentrics, o.position, o.normal, o.albedo, o.uv, o.flow, o.flow_visible);
  const auto job_in = [&](nb::handle arrays) {
    return arrays.is_none() ? Job{} : buffers.job(nb::borrow<nb::tuple>(arrays));
  };
  const Job label_job = job_in(labels), target_job = job_in(target);
  request.labels = labels.is_none() ? nullptr : &label_job, request.target.job = &target_job;
  buffers.get(target_ids, request.target.ids);

  Report report;
  run(handle, progress, [&](Engine& engine) { report = engine.draw(request); });
  if (!counting) return nb::none();
  const Counts& counts = report.counts;
  const double* seconds = report.seconds;
  return nb::make_tuple(counts.samples_tested, counts.samples_hit, report.triangles_culled, counts.tiles_culled,
                        counts.fragments_shaded, seconds[kBin], seconds[kRaster], seconds[kShade], seconds[kResolve]);
}

// The builds that this processor can run, best first.
nb::list instruction_sets() {
  nb::list names;
#ifdef __x86_64__
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
  if (avx2 && avx512) names.append("avx512");
  if (avx2) names.append("avx2");
#endif
  names.append("portable");
  return names;
}

}  // namespace

// The extra step expands the name before nanobind pastes it.
#define CUVIS_DEFINE_MODULE(name) NB_MODULE(name, module)

CUVIS_DEFINE_MODULE(CUVIS_MODULE) {
  using nb::arg;
  module.def("instruction_sets", instruction_sets);
  module.def("open_engine", open_engine);
  module.def("make_clusters", make_clusters);
  module.def("draw", draw, arg(), arg(), arg(), arg().none(), arg().none(), arg().none(), arg(), arg(), arg().none());
}
