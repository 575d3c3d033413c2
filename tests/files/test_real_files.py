import pytest

from tests.files.reading import read_path


@pytest.mark.parametrize(
    ("name", "target", "shape", "n_classes"),
    [
        ("tables/penguins_size.csv", "species", (342, 4), 3),
        ("tables/winequality-red.csv", "quality", (1599, 11), 6),
        ("genes/GLIOMA.mat", None, (50, 4434), 4),
        ("text/20news_bydate_counts.npz", None, (18846, 28768), 20),
        ("usps/usps.t.bz2", None, (2007, 256), 10),
    ],
)
def test_real_files(real_data, name, target, shape, n_classes):
    if not (real_data / name).exists():
        pytest.skip(f"{name} is not in the data home")
    data = read_path(real_data / name, target=target)
    assert data.X.shape == shape
    assert len(data.class_names) == n_classes
