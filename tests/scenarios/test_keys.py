import pytest

from aircomp.scenarios.keys import overrides_of


@pytest.mark.parametrize("text", ["{a=[1,2]}", '{"a": [1, 2]}', "{ a = [1, 2] }"])
def test_a_table_is_set_as_toml_or_json_writes_it(text):
    assert overrides_of([f"weights={text}"]).conditions == {"data.weights": {"a": [1, 2]}}
