"""Several devices, and a GPU, as far as a machine with neither can show them."""

import functools
import os
import re

import jax
import numpy as np
import pytest

import jaxscore as js
from jaxscore.backend.kernels import precision
from jaxscore.estimation.batch.kernel import advance
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.forecasting.simulation import Design, block_of_paths
from jaxscore.models.scan import Rows
from tests import catalogue
from tests.studies.examples import assert_same, circular, in_process

pytestmark = pytest.mark.optimised

SHARDED = """
from jaxscore.backend import devices
kernel, used = devices._on_each_device, set()

def watched(plan, stacked):
    result = kernel(plan, stacked)
    used.add((plan[0].__name__, len(devices.jax.tree.leaves(result)[0].sharding.device_set)))
    return result

devices._on_each_device = watched
examples.circular(600, directory={!r}, block_size=600)
assert used == {{("advance", 4), ("block_of_paths", 4)}}, used
"""


@pytest.mark.long
def test_a_study_sharded_over_four_devices_equals_one_on_a_single_device(tmp_path):
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=4"
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    assert in_process(SHARDED.format(str(tmp_path)), env=environment).wait() == 0
    assert_same(js.Study.load(tmp_path), circular(600))


def for_cuda(kernel, static, *arguments):
    """The kernel's text. An export refuses a host callback, and a call that only a CPU has."""
    function = jax.jit(functools.partial(kernel.function, static))
    return jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()


@precision()
def lowered(model, params, n=40):
    """The optimiser's kernel, which holds the likelihood and its gradient, and the sampler's."""
    y = np.full((n, *model.support.shape), model.support.interior)
    x = np.ones((n, len(model.regressors))) if model.regressors else None
    scheduler = Scheduler(Coordinates(model), Panel.of(model, [Rows(y, x)] * 2), 64)
    points = np.zeros((2, len(model.parameters)))
    _, call = scheduler._queued(
        scheduler.begin(np.arange(2), points, points), np.arange(2), last=True
    )
    values = {name: np.float64(value) for name, value in params.items()}
    drawing = (values, np.int64(0), np.arange(64, dtype=np.uint32), None, x)
    return for_cuda(advance, scheduler.program, *call), for_cuda(
        block_of_paths, Design(model, n), *drawing
    )


@pytest.mark.parametrize("case", catalogue.cases(), ids=lambda case: case.id)
def test_every_family_lowers_for_cuda_with_no_host_callback(case):
    for text in lowered(case.model, case.params):
        assert "stablehlo.while" in text
        assert not re.search(r"custom_call @\w*(callback|lapack)|xla_cpu_small_call", text)


def test_the_lowering_check_catches_a_host_callback():
    class Chatty(catalogue.core.GARCH):
        def initial(self, params):
            return jax.pure_callback(
                np.ones, jax.ShapeDtypeStruct((), float), (), vmap_method="sequential"
            )

    with pytest.raises((NotImplementedError, ValueError), match=r"callbacks|lowering platform"):
        lowered(Chatty(), catalogue.core.USER_GARCH.params)
