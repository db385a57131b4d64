import json

import pytest

from firstk import InputError
from firstk.forecast import Network

PRODUCT = {"uses": {"A": 1}, "value": 5, "probabilities": [0.5, 0.25]}
NETWORK = {"pools": {"A": 2, "Zürich": 1}, "periods": 2, "products": [PRODUCT]}
TOML = """title = "a note"
periods = 2
pools = { A = 2, "Zürich" = 1 }

[[products]]
name = "through"
uses = { A = 2, "Zürich" = 1 }
value = 53.5
probabilities = 0.125
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_the_network_that_it_states(tmp_path, encoding):
    (tmp_path / "n.toml").write_bytes(TOML.encode(encoding))
    network = Network.load(tmp_path / "n.toml")
    (product,) = network.products
    assert network.pools == product.uses == {"A": 2, "Zürich": 1}
    assert (product.name, product.value, network.probabilities.tolist()) == ("through", 53.5, [[0.125], [0.125]])


def second(**changes):
    return {"products": [PRODUCT, {**PRODUCT, **changes}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pools": ["A"]}, '"pools" must give the units'),
        ({"pools": {"A": -1}}, "'A' in \"pools\" must be a whole number, 0 or more"),
        ({"pools": {"A": 1, "B\n": 1}}, "cannot be printed"),
        ({"pools": {str(n): 1 for n in range(1001)}}, "the limit is 1,000"),
        ({"periods": 0}, '"periods" must be a whole number'),
        ({"periods": 10**12}, "at most 20,000"),
        ({"periods": 3}, "product 1: it has 2 probabilities for 3 periods"),
        ({"periods": 20_000, "products": [{**PRODUCT, "probabilities": 0}] * 251}, "the limit is 5,000,000"),
        ({"products": []}, "one product or more"),
        ({"products": [PRODUCT, 3]}, "product 2: must be a table"),
        (second(uses={}), 'product 2: "uses" must give'),
        (second(uses={"A": 0.5}), "product 2: 'A' in \"uses\" must be a whole number, 1 or more"),
        (second(uses={"Zurich": 1}), "product 2: it uses 'Zurich', .* did you mean 'Zürich'"),
        (second(value="5"), "product 2: value must be a finite number"),
        (second(value=1e308), "product 2: value can be at most"),
        (second(fare=5), "product 2: it needs .* 'fare'"),
        (second(probabilities=[0, float("nan")]), "product 2: .* number 2 is nan"),
        (second(probabilities=[0, 25]), "product 2: .* period 1 is 25"),
        (second(probabilities=None), "product 2: a probability must be"),
        (second(probabilities=[0.5, 0.76]), "period 1 .* sum to 1.01"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, changes, message):
    (tmp_path / "n.json").write_text(json.dumps({**NETWORK, **changes}))
    with pytest.raises(InputError, match=rf"n\.json: .*{message}"):
        Network.load(tmp_path / "n.json")


def test_a_missing_key_is_named():
    with pytest.raises(InputError, match='it has no "periods"'):
        Network.from_dict({"pools": {"A": 1}, "products": [PRODUCT]})


def test_rounded_probabilities_are_scaled_back():
    network = Network({"A": 1}, 1, [{**PRODUCT, "probabilities": 0.166667}] * 6)
    assert network.probabilities.sum() == pytest.approx(1, abs=1e-15)
