"""A small file that unpacks to an absurd size is refused before it is unpacked."""

import gzip
import io
import tarfile
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

import dualproxy
from dualproxy import InputError, read_case, read_loads
from dualproxy.files import limits
from dualproxy.files.cases import structs
from dualproxy.files.datasets import dataset, gridfm_tables
from dualproxy.files.datasets.opening import open_dataset
from dualproxy.files.stored import parquet
from dualproxy.files.stored.records import read_load_dataset, write_loads
from dualproxy.files.tables.sources import at_nominal
from dualproxy.grid.dispatches import Dispatches
from public_datasets import write_gridfm, write_opfdata, write_pglearn

NETWORK = replace(read_case("ieee14"), cost_quadratic=np.zeros(5))
LOADS = at_nominal(NETWORK, np.arange(3))
UNSOLVED = Dispatches(*(np.full((3, width), np.nan) for width in (5, 14, 5, 14)))
OVER = "over the limit of"


@pytest.fixture
def small_limit(monkeypatch):
    """64 KiB in place of 64 MiB, so that the tests' own files are cheap to make."""
    monkeypatch.setattr(limits, "_ANY_PIECE_BYTES", 1 << 16)


def zeros(*lengths):
    offsets = np.cumsum([0, *lengths], dtype=np.int32)
    return pa.ListArray.from_arrays(offsets, np.zeros(offsets[-1]))


def rewrite(path, **columns):
    table = pq.read_table(path)
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, values)
    pq.write_table(table, path, store_schema=True)


def copies(text, count):
    return pa.array([text] * count)


@pytest.mark.parametrize("read", [dualproxy.verify, lambda case, path: read_loads(path, case)])
def test_a_row_of_a_hundred_million_loads(data, read):
    with pytest.raises(InputError, match=f"800,0.* bytes.* column pd, which is {OVER} 67,108,864"):
        read("ieee14", data / "tables/long_row.parquet")


@pytest.mark.usefixtures("small_limit")
class TestParquet:
    def test_a_long_row_among_many_short_ones(self, tmp_path):
        pq.write_table(pa.table({"pd": zeros(*[14] * 1000, 10**6)}), path := tmp_path / "l.parquet")
        with pytest.raises(InputError, match=OVER):
            read_loads(path, NETWORK)

    def test_many_equal_rows_are_no_absurdity(self, tmp_path):
        rows = zeros(*[14] * 50_000)
        pq.write_table(pa.table({"pd": rows, "qd": rows}), path := tmp_path / "l.parquet")
        assert read_loads(path, NETWORK).pd.shape == (50_000, 14)

    def test_our_own_files_open_however_well_they_pack(self, tmp_path):
        loads = at_nominal(NETWORK, np.zeros(5000, int))
        write_loads(path := tmp_path / "l.parquet", NETWORK, [loads], {})
        np.testing.assert_array_equal(read_load_dataset(path, NETWORK).pd, loads.pd)

    def test_a_long_row_of_real_numbers_is_read(self, tmp_path):
        """As a chain or an SDP certificate of a large grid has."""
        row = np.random.default_rng(0).normal(size=(1, 100_000))
        table = pa.table({"dual": parquet.vectors(row)})
        parquet.write_dataset(path := tmp_path / "c.parquet", table, "certificates", {})
        (piece,) = parquet.StoredParquet(path).pieces(["dual"])
        np.testing.assert_array_equal(parquet.matrix(piece["dual"]), row)

    @pytest.mark.parametrize("length", [3, 3000])
    def test_a_text_that_is_stored_once_counts_for_each_row(self, tmp_path, length):
        path, table = tmp_path / "c.parquet", pa.table({"status": copies("x", 2000)})
        parquet.write_dataset(path, table, "certificates", {})
        rewrite(path, status=copies("x" * length, 2000))
        if length == 3:
            assert len(parquet.read_columns([path], ["status"])["status"]) == 2000
        else:
            with pytest.raises(InputError, match=f"6,000,000 bytes.*{OVER}"):
                parquet.read_columns([path], ["status"])

    @pytest.mark.parametrize("length", [3, 5000])
    def test_names_that_are_stored_as_their_differences(self, tmp_path, length):
        names = [f"{'x' * length}{row}" for row in range(500)]
        pq.write_table(
            pa.table({"instance": names, "pd_2": np.full(500, 20), "qd_2": np.ones(500)}),
            path := tmp_path / "l.parquet",
            use_dictionary=False,
            column_encoding={"instance": "DELTA_BYTE_ARRAY"},
        )
        if length == 3:
            assert read_loads(path, NETWORK).instance.tolist() == names
        else:
            with pytest.raises(InputError, match=f"column instance, which is {OVER}"):
                read_loads(path, NETWORK)

    def test_pglearn(self, tmp_path):
        write_pglearn(tmp_path, NETWORK, {"test": (LOADS, UNSOLVED)}, "parquet")
        rewrite(next(tmp_path.iterdir()), **{"input/pd": zeros(11, 11, 10**6)})
        with pytest.raises(InputError, match=f"column input/pd, which is {OVER}"):
            list(open_dataset(tmp_path).batches())

    def test_gridfm(self, tmp_path):
        write_gridfm(tmp_path, NETWORK, LOADS, UNSOLVED)
        path = next(
            file for file in tmp_path.rglob("*.parquet") if file.is_file() and "bus_" in str(file)
        )
        rewrite(path, Pd=zeros(*[1] * 41, 10**6))
        with pytest.raises(InputError, match=f"column Pd, which is {OVER}"):
            read_case(tmp_path)


def test_too_many_rows(tmp_path, monkeypatch):
    write_loads(ours := tmp_path / "l.parquet", NETWORK, [LOADS], {})
    write_gridfm(gridfm := tmp_path / "gridfm", NETWORK, LOADS, UNSOLVED)
    monkeypatch.setattr(parquet, "MAX_INSTANCES", 2)
    monkeypatch.setattr(dataset, "MAX_INSTANCES", 2)
    with pytest.raises(InputError, match=f"3 rows is {OVER} 2"):
        read_load_dataset(ours, NETWORK)
    with pytest.raises(InputError, match=f"{OVER} 2 instances"):
        read_case(gridfm)
    monkeypatch.setattr(gridfm_tables, "MAX_ROWS", 13)
    with pytest.raises(InputError, match=f"a scenario is {OVER} 13 rows"):
        read_case(gridfm)


@pytest.mark.parametrize(
    ("shape", "chunks", "cause"),
    [
        ((3, 10**10), (1, 1000), r"has the shape \(3, 10000000000\)"),
        ((10**10, 11), (1000, 11), f"{OVER} 20,000,000 instances"),
        ((3, 11), (10**7, 11), "a chunk of /pd unpacks to 880,000,000 bytes"),
    ],
)
def test_an_hdf5_array_that_its_file_does_not_hold(tmp_path, shape, chunks, cause):
    write_pglearn(tmp_path, NETWORK, {"test": (LOADS, UNSOLVED)}, "h5")
    with h5py.File(tmp_path / "test/input.h5", "a") as file:
        del file["pd"]
        file.create_dataset("pd", shape, "f8", chunks=chunks, maxshape=(None, None))
    with pytest.raises(InputError, match=cause):
        list(open_dataset(tmp_path).batches())


@pytest.mark.parametrize(("shape", "chunks"), [((13, 10**7), (13, 99)), ((13, 1), (13, 10**8))])
def test_a_mat_file_of_version_7_3(tmp_path, shape, chunks):
    with h5py.File(path := tmp_path / "case.mat", "w", userblock_size=512) as file:
        file.create_dataset("mpc/bus", shape, "i1", chunks=chunks, maxshape=(None, None))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match=rf"case\.mat: .*{OVER}"):
        read_case(path)


def test_numbers_of_one_byte_in_a_mat_file_count_as_eight(tmp_path, monkeypatch):
    case = dict.fromkeys(("bus", "gen", "branch", "gencost"), np.ones((100, 13), np.int8))
    savemat(path := tmp_path / "case.mat", {"mpc": case | {"baseMVA": 100}})
    monkeypatch.setattr(structs, "MAX_CASE_BYTES", 8000)
    with pytest.raises(InputError, match=rf"mpc\.bus is {OVER} 1,000 numbers"):
        read_case(path)


def test_an_npz_file_that_states_a_huge_shape(tmp_path):
    header = {"descr": "|b1", "fortran_order": False, "shape": (10**7, 14)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(path := tmp_path / "loads.npz", "w") as archive:
        archive.writestr("pd.npy", member.getvalue())
    with pytest.raises(InputError, match=f"{OVER} 67,108,864 numbers"):
        read_loads(path, NETWORK)


@pytest.mark.parametrize("kind", [tarfile.REGTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE])
def test_a_huge_member_or_header_of_an_archive(tmp_path, kind):
    path = write_opfdata(tmp_path / "group.tar.gz", NETWORK, LOADS, UNSOLVED)
    with tarfile.open(path) as archive:
        last = archive.getmembers()[-1]
    huge = tarfile.TarInfo("example_9.json")
    huge.type, huge.size = kind, 8 * 10**9
    path.write_bytes(
        gzip.compress(gzip.decompress(path.read_bytes())[: last.offset] + huge.tobuf())
    )
    with pytest.raises(InputError, match=f"{OVER} 200,000,000 bytes"):
        read_case(path)
