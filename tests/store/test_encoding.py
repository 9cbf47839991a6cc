import ast

import numpy as np

from stressgrid.store import encoding

ARRAYS = {
    "record/scalar": np.array(1.5),
    "empty": np.zeros((0, 3)),
    "one": np.arange(5, dtype=np.uint32),
    "by_column": np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)),
    "truth": np.array([True, False]),
    "text": np.array(["a", "Ünï"]),
}


def test_a_record_reads_back_without_the_parser_that_fails_on_threads(monkeypatch):
    packed = encoding.pack(ARRAYS, {"run": "a"})
    with monkeypatch.context() as patched:
        patched.delattr(ast, "parse")
        found = encoding.unpack(packed)
    assert found.header == {"run": "a"} and list(found.arrays) == list(ARRAYS)
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)
        assert found.arrays[name].flags.writeable
