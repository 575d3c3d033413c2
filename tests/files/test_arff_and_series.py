"""Weka's ARFF, and the .ts files of the archives of time series."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

ARFF = r"""% Trees
@relation trees
@attribute 'stem, length' numeric % in metres
@attribute mass real
@attribute kind {NA, 'miller\'s ash', "miller's elm"}
@data
"""
ROWS = {
    "dense": r"""1,0,NA % weighed twice
2, 5, 'miller\'s ash'
0,6,"miller's elm", {2.5}
4,7,'NA'
""",
    "sparse": r"""{0 1} % weighed twice
{0 2, 1 5, 2 'miller\'s ash'}
{1 6,2 'miller\'s elm'}, {2.5}
{0 4,1 7,2 NA}
""",
}
RELATIONAL = """@relation moves
@attribute series relational
@attribute t1 numeric
@attribute t2 numeric
@end series
@attribute kind {run,walk}
@data
'1,2\\n3,4',run
'5,6\\n7,?',walk
'9,8\\n7,6',run
"""
SERIES = """# Moves
@problemName moves
@classLabel true run walk
@data
1,2:3,4:run
5,6:7,?:walk
9,8:7,6:run
"""


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_comments_quotes_and_weights_in_both_kinds_of_row(read, rows):
    data = read(ARFF + rows, "trees.arff", target=None)
    assert_array_equal(data.X, [[1, 0], [2, 5], [0, 6], [4, 7]])
    assert data.class_names[data.y].tolist() == ["NA", "miller's ash", "miller's elm", "NA"]
    assert data.schema.feature_names == ["stem, length", "mass"]
    assert "The weights of 1 row are not used" in data.notes[0]


@pytest.mark.parametrize("content", [RELATIONAL, SERIES], ids=["ARFF", "ts"])
def test_channels_lie_side_by_side(read, content):
    data = read(content, target=None, impute=True)
    assert_array_equal(data.X, [[1, 2, 3, 4], [5, 6, 7, np.nan], [9, 8, 7, 6]])
    assert data.class_names[data.y].tolist() == ["run", "walk", "run"]


REFUSED = {
    "line 7 has 2 values for 3 attributes": ARFF + "1,NA\n",
    "line 7 has a quote that is not closed": ARFF + "1,2,'ash\n",
    "line 7 names attribute 3, of 3": ARFF + "{3 1}\n",
    "line 7 has 'N', which is not a declared value of 'kind'": ARFF + "1,2,N",
    "line 8 has 'N', which is not a declared value": ARFF + "{0 1}\n{2 N}",
    "line 7 has 'ru', which is not a declared value.*cut short": SERIES[:-2],
    "no @data line": ARFF.removesuffix("@data\n"),
    "line 9 .*only series of equal length": RELATIONAL.replace("5,6", "5"),
    "line 6 .*only series of equal length": SERIES.replace("5,6", "5"),
    "time stamps": SERIES.replace("@data", "@timeStamps true\n@data"),
    "regression": SERIES.replace("@classLabel", "@targetLabel"),
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_refusals_name_the_cause(read, cause, content):
    with pytest.raises(ValueError, match=cause):
        read(content, target=None)


def test_a_label_in_another_spelling_is_the_declared_one(read):
    content = SERIES.replace("run walk", "1 Walk").replace(":run", ":1.0")
    assert read(content, target=None, impute=True).class_names.tolist() == ["1", "Walk"]


@pytest.mark.parametrize("ending", ["", ":"])
def test_series_without_labels_are_predicted(cli, ending):
    Path("old.ts").write_text(SERIES + "5,7:7,1:walk\n")
    Path("new.ts").write_text(f"@classLabel false\n@data\n1,2:3,4{ending}\n5,6:7,?{ending}\n")
    cli("fit old.ts --alpha 1 --model m")
    # BLAS may round a product of two rows and one of three differently.
    assert_allclose(cli("transform m new.ts"), cli("transform m old.ts")[:2], rtol=1e-14)
