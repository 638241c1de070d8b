import pytest

import lossdsl


@pytest.mark.parametrize(("span", "is_suspect"), [(150, True), (3, False)])
def test_a_span_in_megawatts_is_noticed(span, is_suspect):
    warnings = lossdsl.load_model("quadratic").replace(segments=f"chords(8, span = {span})").check("case9")
    assert any("per unit" in warning for warning in warnings) == is_suspect
