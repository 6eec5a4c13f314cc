"""PEST's files for tests, and damage to do to them."""

import warnings

from hypothesis import strategies as st

from etda_core.formats.contents import SourceFile

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pyemu

__all__ = ["damaged", "pyemu", "source", "written"]


def source(path):
    return SourceFile(path, path.name)


def written(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return source(folder / name)


def damaged(content):
    """The content with a few stretches replaced by other parts of itself, or by any bytes."""
    content = content if isinstance(content, bytes) else content.encode()
    place = st.integers(0, len(content))
    piece = st.binary(max_size=3) | place.map(lambda at: content[at : at + 7])

    def apply(edits):
        result = content
        for at, length, new in edits:
            result = result[:at] + new + result[at + length :]
        return result

    return st.lists(st.tuples(place, st.integers(0, 12), piece), min_size=1, max_size=3).map(apply)
