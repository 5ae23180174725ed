"""A batch on Dask distributed: a cluster started here on loopback, or one that is already running."""

import contextlib
import itertools
import logging
import os
import signal
import socket
import sys
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from multiprocessing import resource_tracker
from typing import Any

import cuvis
from cuvis.backends.cpu.machine import usable_cores
from cuvis.batch.fingerprint import fingerprint
from cuvis.batch.recipe import Recipe, Store
from cuvis.batch.takes import Take
from cuvis.errors import CuvisError, CuvisWarning

try:
    import dask
    import distributed
    from distributed.comm.core import CommClosedError

    from cuvis.batch.worker import Delivery, Workshop, draw
except ImportError:
    raise CuvisError('workers and scheduler need Dask; in a clone of cuvis, run pip install ".[cluster]"') from None

_CONNECT_SECONDS = 10
_SECONDS_BEFORE_WAITING_IS_SAID = 10
_TASKS_PER_WORKER = 3  # one being drawn, one on its way back, one waiting
_TASK_SECONDS = 0.25  # long enough to hide Dask's cost of a task, and short enough to share the work evenly
_TASK_BYTES = 2**25
_NO_WEB_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}


@contextlib.contextmanager
def cluster_crew(
    recipe: Recipe, backend: str, threads: int | None, workers: int | None, scheduler: str | None
) -> Iterator["ClusterCrew"]:
    gpus = _gpus() if workers and backend in ("auto", "cuda") else []
    workshop = Workshop(recipe, threads or (workers and max(1, usable_cores() // workers)), gpus)
    # Named after its folder, so that a new run replaces the plugin that a killed one left on the scheduler.
    name = f"cuvis-{fingerprint([socket.gethostname(), os.path.realpath(recipe.folder)])[:16]}"
    with _started(workers) if workers else _joined(str(scheduler)) as client:
        try:
            _register(client, workshop, name)
            yield ClusterCrew(client, name, backend)
        except distributed.KilledWorker:
            raise CuvisError(
                "workers died again and again on one frame, perhaps for lack of memory; use fewer or larger workers"
            ) from None
        except (CancelledError, CommClosedError):
            raise CuvisError("the connection to the Dask scheduler was lost; run again to finish the batch") from None
        finally:
            if client.status == "running" and not workers:
                with contextlib.suppress(Exception):
                    client.unregister_worker_plugin(name)


class ClusterCrew:
    def __init__(self, client: Any, workshop_name: str, backend: str) -> None:
        self._client = client
        self._workshop_name = workshop_name
        self._warned: set[str] = set()
        self.backend = backend
        # One worker's choice holds for all, since backends round colours differently.
        self.backend = self._next_delivery({self._submit([])}).backend

    def work(self, takes: Iterable[Take], store: Store) -> Generator[int, None, None]:
        waiting = iter(takes)
        pending: set[Any] = set()
        takes_per_task, frames_done, bytes_done, start = 1, 0, 0, time.monotonic()
        try:
            while True:
                workers = max(1, len(self._client.nthreads()))
                while len(pending) < _TASKS_PER_WORKER * workers:
                    if not (some := list(itertools.islice(waiting, takes_per_task))):
                        break
                    pending.add(self._submit(some))
                if not pending:
                    return
                for number, contents in self._next_delivery(pending).frames.items():
                    store(number, contents)
                    frames_done += 1
                    bytes_done += sum(map(len, contents.values()))
                    yield number
                by_time = _TASK_SECONDS * frames_done / workers / (time.monotonic() - start)
                takes_per_task = max(1, int(min(by_time, _TASK_BYTES * frames_done / bytes_done)))
        finally:
            for future in pending:
                future.release()

    def _submit(self, takes: list[Take]) -> Any:
        # Wrapped, since Dask would search a list for tasks of its own.
        return self._client.submit(_Task(self._workshop_name, self.backend, takes), key=f"draw-{os.urandom(8).hex()}")

    def _next_delivery(self, pending: set[Any]) -> Delivery:
        while True:
            try:
                with self._client.as_current():
                    done = distributed.wait(pending, _SECONDS_BEFORE_WAITING_IS_SAID, "FIRST_COMPLETED").done.pop()
                break
            except TimeoutError:
                if not self._client.nthreads():
                    self._warn(
                        f"the scheduler has no workers; waiting for `dask worker {self._client.scheduler.address}`"
                    )
        pending.remove(done)
        delivery: Delivery = done.result()
        for message in delivery.warnings:
            self._warn(message)
        if delivery.error:
            raise CuvisError(delivery.error)
        return delivery

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, CuvisWarning, stacklevel=2)


class _Task:
    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> Delivery:
        return draw(*self._arguments)


@contextlib.contextmanager
def _started(workers: int) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_NO_WEB_PAGES))
        try:
            with _children_deaf_to_ctrl_c():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,  # a worker holds no data that it could spill
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
        except (RuntimeError, OSError) as error:
            raise CuvisError(
                f"the workers did not start ({error}).\nA script that starts them needs `if __name__ == '__main__':`."
            ) from error
        yield stack.enter_context(distributed.Client(cluster, set_as_default=False))


@contextlib.contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, and each would print a traceback. This process stops them instead."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # first, since starting it unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # which new threads and processes inherit
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _joined(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise CuvisError(
            f"cannot join a Dask scheduler at {address} ({error}).\n"
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _register(client: Any, workshop: Workshop, name: str) -> None:
    try:
        versions = {client.run_on_scheduler(_version), *client.run(_version).values()}
    except Exception as error:  # how a failed import comes back depends on Dask's version
        raise CuvisError(
            f"cuvis does not run on the cluster ({error}); install it on the scheduler and workers"
        ) from None
    if others := versions - {cuvis.__version__}:
        raise CuvisError(f"the cluster has cuvis {', '.join(others)}; install {cuvis.__version__} there, as it is here")
    client.register_plugin(workshop, name=name)


def _version() -> str:
    return cuvis.__version__


def _gpus() -> list[str]:
    """The GPUs to share among local workers, as CUDA_VISIBLE_DEVICES names them."""
    from cuvis.backends.cuda.probe import _count_devices, _driver_version

    count = _count_devices()[1] if _driver_version() is not None else 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]
