from dpchisq_r.service import serve

TABLE = {"values": [5, 6, 7, 8], "shape": [2, 2], "axes": [], "categories": []}


def test_bad_options_are_found_before_noise_is_drawn(no_noise_drawn):
    call = {"test": "independence", "tables": [TABLE], "noise": {"epsilon": 1}}
    reply = serve("test", call | {"options": {"n_resamples": 3}})
    assert "use at least 19" in reply["error"]["message"]
