"""Tables whose samples are columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

X = np.random.default_rng(0).integers(1000, size=(12, 30))
KINDS = np.array(["case", "control"] * 6)
SAMPLES = [f"S{n}" for n in range(12)]
NAMES = [f"acid {j}" for j in range(30)]
TURNED = pd.DataFrame([KINDS, *X.T], columns=SAMPLES)
TURNED.insert(0, "compound", ["kind", *NAMES])
MASSES = ["", *(100 + np.arange(30) / 8)]

LAYOUTS = {
    "plain": TURNED,
    "labels last": pd.concat([TURNED[1:], TURNED[:1]]),
    "names last": TURNED[[*SAMPLES, "compound"]],
    "masses before the names": TURNED.assign(mz=MASSES)[["mz", "compound", *SAMPLES]],
    "a column of remarks": TURNED.assign(status="checked"),
}


@pytest.mark.parametrize("frame", LAYOUTS.values(), ids=LAYOUTS)
def test_the_target_may_name_a_row(read, frame):
    data = read(frame.to_csv(index=False))
    assert_array_equal(data.X, X)
    assert_array_equal(data.class_names[data.y], KINDS)
    assert data.schema.feature_names == NAMES
    assert data.row_names.names.tolist() == SAMPLES
    assert "The samples are the columns" in data.notes[0]


def test_the_labels_may_be_the_header(read):
    data = read(TURNED.to_csv(index=False, header=False))
    assert_array_equal(data.X, X)
    assert_array_equal(data.class_names[data.y], KINDS)


@pytest.mark.parametrize("layout", ["plain", "names last", "a column of remarks"])
def test_new_rows_may_be_columns_too(cli, layout):
    TURNED.to_csv("train.csv", index=False)
    cli("fit train.csv --target kind --alpha 1 --model m")
    LAYOUTS[layout].to_csv("new.csv", index=False)
    pd.DataFrame(X, SAMPLES, NAMES).rename_axis("sample").to_csv("rows.csv")
    found = cli("transform m new.csv")
    pd.testing.assert_frame_equal(found, cli("transform m rows.csv"), check_exact=True)
    assert found["sample"].tolist() == SAMPLES


@pytest.mark.parametrize(("layout", "column"), [("plain", 5), ("names last", 4)])
def test_a_slip_is_named_by_its_column_in_the_file(read, layout, column):
    frame = LAYOUTS[layout].copy()
    frame.loc[2, "S3"] = "1O"
    with pytest.raises(ValueError, match=f"column {column} has '1O'"):
        read(frame.to_csv(index=False))
