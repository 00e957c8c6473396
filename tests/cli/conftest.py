from dataclasses import dataclass

import pytest

from hessfix.cli import main
from hessfix.cli.reader import Format, read_matrix


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def write(tmp_path):
    def write(content, name="matrix.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def read(write):
    return lambda content, **form: read_matrix(write(content), Format(**form))


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run
