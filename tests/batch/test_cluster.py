"""Batches on real Dask clusters, each started by its test on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
import types

import pytest
from support.command import QUICKEST_BACKEND, contents, run, start, write_cube

import cuvis

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

OPTIONS = {
    "orbit": 40,
    "fps": 24,
    "size": (24, 16),
    "shutter": 0.02,
    "lens_radius": 0.2,
    "samples": 2,
    "outputs": ("image", "depth", "flow"),
    "backend": QUICKEST_BACKEND,
}


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_cube(tmp_path)


def workers_of_this_process():
    return [child for child in psutil.Process().children() if "spawn_main" in " ".join(child.cmdline())]


def test_local_workers_write_the_same_bytes_though_one_is_killed(cube):
    killed, listening = [], set()
    others = set(workers_of_this_process())

    def kill_one(share):
        if share > 0.2 and not killed:
            workers = [worker for worker in workers_of_this_process() if worker not in others]
            assert len(workers) == 2
            for process in (psutil.Process(), *workers):
                listening.update(link.laddr.ip for link in process.net_connections() if link.status == "LISTEN")
            workers[0].kill()
            killed.append(share)

    cuvis.render_batch(cube, "cluster", workers=2, progress=kill_one, **OPTIONS)
    cuvis.render_batch(cube, "serial", **OPTIONS)
    assert killed and listening == {"127.0.0.1"}
    assert contents("cluster") == contents("serial")
    assert not psutil.wait_procs(set(workers_of_this_process()) - others, 10)[1]


def test_ctrl_c_at_a_terminal_stops_the_workers_quietly(cube):
    flags = ["--orbit", 10**5, "--size", "8x8", "--workers", 1, "--quiet"]
    process = start("batch", cube, "-o", "out", *flags, start_new_session=True)
    try:
        while not os.path.exists("out/image/000001.png") and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        # The workers hold the other end of the pipe, so this also waits for them.
        assert process.communicate(timeout=120)[1].split() == ["Interrupted."]
    finally:
        process.kill()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """`dask scheduler` and one `dask worker`, in a folder from which neither the input nor the output can be seen."""
    folder = tmp_path_factory.mktemp("dask")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "at"]
    with contextlib.ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "2"]):
            command = [sys.executable, "-m", "dask", *role, *common]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            while not ((folder / "at").exists() and (folder / "at").read_text().endswith("}")):
                assert process.poll() is None
                time.sleep(0.05)
        address = json.loads((folder / "at").read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            yield client


def test_a_running_cluster_is_joined_prepares_once_and_is_left_clean(cube, scheduler):
    def count_renderers(dask_worker):
        from cuvis.batch import worker

        make, dask_worker.renderers = worker.Renderer, []
        worker.Renderer = lambda *scene, **options: dask_worker.renderers.append(1) or make(*scene, **options)

    scheduler.run(count_renderers)
    flags = ["--orbit", 12, "--size", "24x16", "--spin", 90, "--shutter", 0.1, "--samples", 2]
    said = run("batch", cube, "-o", "cluster", *flags, "--scheduler", scheduler.scheduler.address).stderr
    run("batch", cube, "-o", "serial", *flags)
    assert "Using the" in said and contents("cluster") == contents("serial")
    ((made, plugins),) = scheduler.run(lambda dask_worker: (dask_worker.renderers, list(dask_worker.plugins))).values()
    assert made == [1] and not [name for name in plugins if "cuvis" in name]


def test_a_workers_error_is_the_batchs(cube, scheduler):
    with pytest.raises(cuvis.CuvisError, match="does not fit a 16-bit PNG"):
        cuvis.render_batch(
            cube, "out", scheduler=scheduler.scheduler.address, formats="png", depth_scale=1e6, **OPTIONS
        )
    assert not os.path.exists("out")


def test_no_scheduler_at_the_address(cube, monkeypatch):
    monkeypatch.setattr("cuvis.batch.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as taken:  # bound and not listening, so that nobody else can be there
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert address in run("batch", cube, "-o", "out", "--orbit", 2, "--scheduler", address, status=1).stderr


def test_each_local_worker_is_given_a_gpu(monkeypatch):
    from cuvis.batch import cluster, worker

    monkeypatch.setattr("cuvis.backends.cuda.probe._driver_version", lambda: 12090)
    monkeypatch.setattr("cuvis.backends.cuda.probe._count_devices", lambda: (0, 2))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,3")
    workshop = worker.Workshop(None, None, cluster._gpus())
    given = []
    for name in range(3):
        workshop.setup(types.SimpleNamespace(name=name))
        given.append(os.environ["CUDA_VISIBLE_DEVICES"])
    assert given == ["5", "3", "5"]


def test_dask_is_needed_only_for_a_cluster(cube):
    script = "import sys; sys.modules['dask'] = sys.modules['distributed'] = None; from cuvis.cli import main; main()"
    command = [sys.executable, "-c", script, "batch", cube, "--orbit", "1", "--size", "8x8"]
    assert subprocess.run([*command, "-o", "a"], capture_output=True).returncode == 0
    result = subprocess.run([*command, "-o", "b", "--workers", "2"], capture_output=True, text=True)
    assert result.returncode == 1 and 'pip install ".[cluster]"' in result.stderr
