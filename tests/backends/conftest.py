import pytest
import torch


@pytest.fixture(autouse=True)
def _one_torch_thread():
    """On arrays this small, PyTorch's other threads only spin."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)
