import numpy as np
import pandas as pd

from cilm.runtime.files import as_csv


def test_a_long_table_is_written_just_as_pandas_would_write_it():
    rng = np.random.default_rng(1)
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-20, 20, 20_000)
    numbers[:9] = np.nan, np.inf, -np.inf, -0.0, 0.0, 1e-4, 1e9, 1e16, 999_999_999.5
    table = pd.DataFrame({"any": numbers, "round": numbers.round(2), "none": np.nan, "id": range(20_000)})
    assert as_csv(table) == table.to_csv(index=False, lineterminator="\n").encode()
