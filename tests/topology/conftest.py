import pytest


@pytest.fixture
def write(tmp_path):
    def write(text, name="net.yaml", encoding="utf-8"):
        file = tmp_path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding=encoding)
        return file

    return write
