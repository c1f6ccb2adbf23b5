import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse


def _store(group, name, value):
    """Write a value as MATLAB does with -v7.3."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, entry in value.items():
            _store(node, field, entry)
    elif sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["ir"], node["data"] = value.indices.astype(np.uint64), value.data.astype(float)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
        node, kind = group.create_dataset(name, data=codes[:, None]), "char"
    elif (array := np.atleast_2d([] if value is None else value)).size == 0:
        node, kind = group.create_dataset(name, data=np.uint64(array.shape)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    elif array.dtype == object:
        node, kind = group.create_dataset(name, array.shape[::-1], h5py.ref_dtype), "cell"
        store = group.file.require_group("#refs#")
        for index in np.ndindex(array.shape):
            node[index[::-1]] = _store(store, str(len(store)), array[index]).ref
    else:
        node, kind = group.create_dataset(name, data=array.T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture(scope="session")
def save_mat():
    """Writes variables as a MAT file of version '6' (plain), '7' (compressed) or '7.3' (HDF5)."""

    def save(path, variables, version="7"):
        if version != "7.3":
            scipy.io.savemat(path, variables, do_compression=version == "7")
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                _store(file, name, value)
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return save


@pytest.fixture(scope="session")
def damaged_copies():
    """Overwrites a file, again and again, with itself cut short or with one byte changed."""

    def copies(path, count, alphabet=bytes(range(256))):
        content, random = path.read_bytes(), np.random.default_rng(0)
        for number in range(count):
            place = random.integers(len(content))
            byte = bytes([random.choice(list(alphabet))])
            path.write_bytes(content[:place] + (byte + content[place + 1 :] if number % 8 else b""))
            yield path

    return copies
