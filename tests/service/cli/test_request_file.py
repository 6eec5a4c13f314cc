import pytest

from etda_core import InvalidInputError
from etda_service.cli.request_file import read_request

EXPECTED = {"name": "Øst", "std": 0.001, "names": ["no", "2021-03-31", "007"], "use": True}
TEXTS = {
    "request.json": '{"name":"Øst",\n"std":1e-3,"names":["no","2021-03-31","007"],"use":true}',
    "request.yaml": "name: Øst\nstd: 1e-3\n\nnames: [no, 2021-03-31, 007]\nuse: true\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_json_and_yaml_read_alike_however_they_are_saved(tmp_path, name, encoding):
    (tmp_path / name).write_text(TEXTS[name], encoding=encoding, newline="\r\n")
    assert read_request(tmp_path / name) == EXPECTED


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", b'{"seed": 1,\n}', "line 2"),
        ("a.yaml", b"seed: 1\nseed: 2", "line 2.*given twice"),
        ("a.yaml", b"name: \xd8st", "not UTF-8"),
        ("a.yaml", b"name: !!python/name:os.getcwd", "not YAML"),
        ("a.yaml", b"", "holds no request"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InvalidInputError, match=message):
        read_request(tmp_path / name)
