import json

import pytest

from fg_control.core.optional import require
from fg_control.errors import InputError


def test_a_present_module_is_returned():
    assert require("json.decoder") is json.decoder


def test_a_missing_package_gives_its_install_command():
    with pytest.raises(InputError, match=r"not installed.*pip install absent_package$"):
        require("absent_package.reader")


def test_a_broken_package_gives_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text("import absent_dependency\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"cannot be imported.*absent_dependency"):
        require("broken_package")
