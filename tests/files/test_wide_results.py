import numpy as np
import pyarrow.parquet as pq

from dualproxy.files.output.writing import write_results


def test_a_wide_table_is_written_whole_in_few_groups(tmp_path):
    values = np.random.default_rng(0).random((1100, 600))
    pieces = (
        {"instance": rows} | {f"vm_{bus}": values[rows, bus] for bus in range(600)}
        for rows in np.array_split(np.arange(1100), 55)
    )
    write_results(tmp_path / "wide.parquet", pieces)
    written = pq.ParquetFile(tmp_path / "wide.parquet")
    assert written.num_row_groups == 1
    np.testing.assert_array_equal(written.read().to_pandas().iloc[:, 1:], values)
