import io
import os
import stat
import zipfile

import numpy as np
import pytest

from mip_objsel.formats.files import atomic_write, check_writable, read_npz, read_text
from mip_objsel.problem.errors import InputError, InputWarning

TEXT = "name = 'Hüfte'\nsize = 3\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_windows_code_page_is_a_guess_and_says_so(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(InputWarning, match="line 1 .* Windows-1252, with 'ü'"):
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\0\0\0", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"x" * 101, "more than the limit"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", limit=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="this is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    def write_half():
        with atomic_write(tmp_path / "a") as file:
            file.write("new")
            raise failure

    (tmp_path / "a").write_text("old")
    with pytest.raises(raised):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "a").touch(mode=0o600)
    (tmp_path / "link").symlink_to("a")
    with atomic_write(tmp_path / "link", "wb") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "a").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(tmp_path / "pipe") as file:
        file.write("text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_check_writable_refuses_early_and_leaves_no_trace(tmp_path):
    check_writable(tmp_path / "a")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="its folder does not exist"):
        check_writable(tmp_path / "absent" / "a")
    with pytest.raises(InputError, match="this is a folder"):
        check_writable(tmp_path)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", things=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="'things' holds pickled"):
        read_npz(tmp_path / "a.npz")


def test_an_array_that_overstates_its_size_is_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(InputError, match="'huge' does not hold the shape"):
        read_npz(tmp_path / "a.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_damaged_archive_is_refused_or_gives_the_true_numbers(tmp_path, damaged_copies, save):
    numbers = np.asfortranarray(np.arange(12.0).reshape(3, 4))
    save(tmp_path / "a.npz", numbers=numbers)
    assert np.array_equal(read_npz(tmp_path / "a.npz")["numbers"], numbers)
    for path in damaged_copies(tmp_path / "a.npz", 300):
        try:
            arrays = read_npz(path)
        except InputError:
            continue
        assert all(np.array_equal(array, numbers) for array in arrays.values())
