import gc
import os
from importlib import metadata
from pathlib import Path

import hypothesis
import pytest

from experiments import reference as reference_folder

# Most of the suite's time is compilation: share it between processes, and keep it light.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
# XLA ends the process at a flag that it does not know, and later releases lack the last of these.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * metadata.version("jaxlib").startswith("0.10."),
)
# Idle BLAS threads spin, on cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax

from jaxscore.backend import slowdowns
from jaxscore.backend.caches import clear_memory

# Tracing makes many short-lived objects, and full collections of a large heap are slow.
gc.set_threshold(100_000, 50, 100)

# Derandomised, so that a run is repeatable; no deadline, since a first call compiles.
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_sessionfinish():
    """Spares pytest's last collections, each of which would walk gigabytes of traced programs."""
    gc.freeze()


@pytest.fixture(scope="module")
def x64():
    """For tests of the array level. The table level is tested with JAX's default, float32."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def reference():
    """The module that reads the reference folder."""
    if reference_folder.folder() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reference_folder.ABSENT)
    return reference_folder


@pytest.fixture
def compilations():
    """A list that gains an item whenever JAX lowers anything."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def _compile_as_marked(node, patch):
    """Quick compilation halves the suite's time. The mark asks for kernels as users get them."""
    mark = node.get_closest_marker("optimised")
    patch.setenv("JAXSCORE_QUICK_COMPILE", "0" if mark and all(mark.args) else "1")


@pytest.fixture(autouse=True)
def _compile_as_the_test_needs(request, monkeypatch):
    _compile_as_marked(request.node, monkeypatch)


@pytest.fixture(scope="module", autouse=True)
def _compile_as_the_module_needs(request):
    with pytest.MonkeyPatch.context() as patch:
        _compile_as_marked(request.node, patch)
        yield
    # Each compiled function holds memory maps, of which a process may have about 65,000.
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        clear_memory()
        gc.collect()


@pytest.fixture
def unwarned(monkeypatch):
    """Lets a test see warnings of slower paths that earlier tests were given."""
    monkeypatch.setattr(slowdowns, "_told", set())
