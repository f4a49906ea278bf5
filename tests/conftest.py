import matplotlib
import pandas as pd
import polars as pl
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# The same examples on every run, and no time limit that a busy machine could trip.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["pandas", "polars"])
def as_frame(request):
    """Repeats a test for both kinds of frame. Turns a pandas frame into the kind in hand."""
    return pd.DataFrame if request.param == "pandas" else pl.from_pandas
