import pickle

import pytest

import jaxheston as jh


@pytest.mark.parametrize("name", ["Heston", "Curve", "Dividends", "Market", "Bermudan", "Option"])
def test_a_class_is_found_where_the_first_release_pickled_it(name):
    assert pickle.loads(f"cjaxheston._inputs\n{name}\n.".encode()) is getattr(jh, name)
