"""Which device computes. No GPU is needed but for the comparison: torch's own answers are forced."""

import logging
import shutil
import subprocess
import sys
import threading
import weakref
from dataclasses import replace
from functools import partial

import pytest
import torch

from harmonica_calibrate import Settings, calibrate, devices
from harmonica_calibrate.numerics.sharing import shared_map, sharing_cores, side_by_side
from harmonica_rt import InputError
from tests.support import world
from tests.support.decoding import score_model
from tools.stand_ins.device_ledger import calibrated_as_on_a_gpu, counted

needs_no_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="it forces a GPU's faults on a CPU")


@pytest.fixture
def working_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "a card")
    monkeypatch.setattr(devices, "_gpu_problem", lambda: "")


def short_of_memory(device):
    if device.type == "cuda":
        raise torch.cuda.OutOfMemoryError("CUDA out of memory")
    return device.type


@needs_no_gpu
def test_a_card_that_cannot_compute_is_passed_over_with_a_message(monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert devices.run_on_device("auto", lambda device: device.type) == "cpu"
    assert "The GPU cannot compute" in caplog.text
    with pytest.raises(InputError, match=r"cannot compute.*--device cpu"):
        devices.run_on_device("cuda", lambda device: device.type)


@pytest.mark.usefixtures("working_gpu")
def test_running_out_of_memory_falls_back_only_for_auto(caplog):
    assert devices.run_on_device("auto", short_of_memory) == "cpu"
    assert "ran out of memory" in caplog.text
    with pytest.raises(InputError, match="ran out of memory"):
        devices.run_on_device("cuda", short_of_memory)


@pytest.mark.usefixtures("working_gpu")
@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"),
        subprocess.CalledProcessError(1, "gcc"),
        FileNotFoundError("cc"),
    ],
)
def test_any_failure_of_the_device_falls_back_with_one_message(caplog, error):
    def work(device):
        if device.type == "cuda":
            raise error
        return device.type

    assert devices.run_on_device("auto", work) == "cpu"
    assert [str(error) in each.message for each in caplog.records] == [True]


@pytest.mark.usefixtures("working_gpu")
def test_bad_input_is_not_blamed_on_the_device(caplog):
    def work(_):
        raise InputError("too short")

    with pytest.raises(InputError, match=r"^too short$"):
        devices.run_on_device("auto", work)
    assert not caplog.records


def test_torch_is_told_to_compile_nothing_before_it_is_imported():
    program = (
        "import os, sys\n"
        "def watch(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'torch':\n"
        "        os._exit(int(os.environ.get('TORCH_DISABLE_NATIVE_JIT', 0)) + 7)\n"
        "os.environ.pop('TORCH_DISABLE_NATIVE_JIT', None)\n"
        "sys.addaudithook(watch)\n"
        "import harmonica_calibrate\n"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 8


@needs_no_gpu
@pytest.mark.parametrize("has_card", [False, True])
def test_a_build_without_cuda_is_named_only_beside_a_card(monkeypatch, caplog, has_card):
    monkeypatch.setattr(shutil, "which", lambda _: "nvidia-smi" if has_card else None)
    monkeypatch.setattr(torch.version, "cuda", None)
    with caplog.at_level(logging.INFO, "harmonica_calibrate"):
        device = devices.run_on_device("auto", str)
    assert ("built without CUDA" in caplog.text, device) == (has_card, "cpu")


def test_tf32_is_off_while_it_computes_and_left_as_it_was():
    torch.set_float32_matmul_precision("high")
    try:
        during = devices.run_on_device("cpu", lambda _: torch.get_float32_matmul_precision())
        assert (during, torch.get_float32_matmul_precision()) == ("highest", "high")
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.skipif(
    not hasattr(torch.backends.cudnn, "conv"), reason="this torch has only the older switches"
)
def test_so_it_is_for_convolutions_and_for_a_program_that_uses_torchs_newer_settings(request):
    settings = torch.backends.cuda.matmul, torch.backends.cudnn.conv
    for setting in settings:
        request.addfinalizer(partial(setattr, setting, "fp32_precision", setting.fp32_precision))
        setting.fp32_precision = "tf32"
    during = devices.run_on_device("cpu", lambda _: {each.fp32_precision for each in settings})
    assert (during, {each.fp32_precision for each in settings}) == ({"ieee"}, {"tf32"})


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.parametrize("conditioning", ["angle", "time"])
def test_a_gpu_finds_the_units_that_the_cpu_finds(sweep, conditioning):
    models = {
        name: calibrate(sweep, Settings(device=name, conditioning=conditioning)) for name in ("cpu", "cuda")
    }
    on_cpu, on_gpu = (
        {match.true_unit for match in score_model(model, sweep).matches if match.agreement.f1 >= 0.95}
        for model in models.values()
    )
    assert models["cuda"].provenance.device.startswith("cuda")
    assert len(on_cpu & on_gpu) >= 0.85 * len(on_cpu | on_gpu) > 5


def test_work_that_a_busy_helper_never_took_is_not_kept_in_memory(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    is_busy, is_done = threading.Event(), threading.Event()

    def share_a_tensor():
        is_busy.wait()
        tensor = torch.zeros(1)
        shared_map(torch.sum, [tensor, tensor])
        kept, tensor = weakref.ref(tensor), None
        is_freed = kept() is None
        is_done.set()
        return is_freed

    with sharing_cores():
        assert side_by_side(share_a_tensor, lambda: (is_busy.set(), is_done.wait()))[0]


def test_the_ledger_counts_each_kind_of_wait_and_no_view():
    values = torch.ones(4)
    with counted() as ledger:
        values[1:].view(-1, 1)
        assert ledger.operations.total() == ledger.waits.total() == 0
        float(values.sum()), values.tolist(), values.cpu(), values[values > 0], values.new_tensor([1, 2])
        torch.linalg.cholesky(values.diag())
    assert ledger.waits.total() == 6


def test_a_gpus_batches_give_the_same_units_with_few_waits():
    take = world.record(6.0, sweep_hz=0)
    with counted() as ledger:
        model = calibrated_as_on_a_gpu(replace(take, angle=None))
    assert score_model(model, take).yield_at(0.95) == world.UNITS
    assert ledger.waits.total() <= 400
