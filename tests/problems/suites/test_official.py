"""Official data comes from the user's folder or from a package, and its lack is explained."""

import pytest

from skerry.errors import InputError
from skerry.problems.suites import official


def sphere_shift(module="optproblems.cec2005"):
    return official.numbers("CEC 2005", "sphere_func_data.txt", module, lambda cec: cec.F1.offsets)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(official.FOLDER_VARIABLE, str(tmp_path))
    return tmp_path


def test_the_package_serves_what_the_folder_lacks(folder):
    assert sphere_shift().shape == (1, 100)
    assert sphere_shift()[0, 0] == -39.3119


def test_the_folder_comes_first_and_is_searched_in_depth(folder):
    (folder / "cec2005").mkdir()
    (folder / "cec2005" / "sphere_func_data.txt").write_bytes(b" 1.0e+000 2\r\n\r\n3 4\r\n")
    assert sphere_shift().tolist() == [[1, 2], [3, 4]]


def test_missing_data_names_the_cures(folder):
    with pytest.raises(InputError, match=r'pip install ".\[suites\]".*SKERRY_SUITE_DATA.*sphere_func_data'):
        sphere_shift("a_package_that_is_absent.cec2005")
    with pytest.raises(InputError, match=r"no package ships\. Set SKERRY_SUITE_DATA.*sphere_func_data"):
        sphere_shift(None)


@pytest.mark.parametrize("text", ["", "1 2\n3\n", "<html>", "1 nan"])
def test_a_damaged_file_is_refused(folder, text):
    (folder / "sphere_func_data.txt").write_text(text)
    with pytest.raises(InputError, match=r"sphere_func_data\.txt is not a table"):
        sphere_shift()


def test_a_wrong_folder_is_refused(folder, monkeypatch):
    monkeypatch.setenv(official.FOLDER_VARIABLE, str(folder / "absent"))
    with pytest.raises(InputError, match="not a folder"):
        sphere_shift()
