import pytest

import otolith


@pytest.fixture
def read(tmp_path):
    """Write files named by keywords, `cn_dat` for cn.dat, and read their folder."""

    def read(settings=None, **files):
        for name, text in files.items():
            (tmp_path / ".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")
        return otolith.read(tmp_path, **(settings or {}))

    return read
