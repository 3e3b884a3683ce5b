import pytest
from matplotlib import pyplot


@pytest.fixture
def ax():
    """Whatever is put on it must also be drawable."""
    yield pyplot.subplots(figsize=(7, 6.5))[1]
    pyplot.gcf().canvas.draw()
    pyplot.close("all")
