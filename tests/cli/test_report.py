"""The report, as a browser shows it."""

import re
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.preprocessing import scale

from srda_kz import SRDAKaczmarz, __version__
from tests.cli.running import FRAME, X, y

LONG_NAME = "malignant tumour of the breast, confirmed by biopsy and by histology"
TEAS = ["云南普洱", "福建武夷山", "西湖龙井"]
DESKTOP, PHONE, A4 = 1200, 360, 673  # Widths in pixels. The last is that between the margins.
# The words of the text and the pictures that lie beyond the window, outside any box that scrolls.
CUT_OFF = """() => [...document.querySelectorAll('h1, h2, p, li, pre, figcaption, svg, text, td')]
    .filter(e => !e.closest('details'))
    .filter(e => matchMedia('print').matches || !e.closest('.scroll'))
    .filter(e => {
        const box = e.getBoundingClientRect();
        return box.left < 0 || box.right > innerWidth + 1;
    })
    .map(e => e.textContent)"""
OVERLAPPING = """() => {
    const all = [...document.querySelectorAll('h2, figcaption, figure > svg, .legend, .scroll')]
        .filter(e => !e.closest('details'));
    const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
    return all.flatMap((a, i) => all.slice(0, i)
        .filter(b => overlap(a.getBoundingClientRect(), b.getBoundingClientRect()))
        .map(b => [a.textContent, b.textContent]));
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def report(cli, browser):
    """Fit a frame, and give the JSON result and the open report, which must ask for no file."""
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))

    def report(frame, flags=""):
        frame.to_csv("data.csv", index=False)
        found = cli(f"fit data.csv --target kind --report report.html --json {flags}".strip())
        page.goto(address := Path("report.html").resolve().as_uri())
        assert {url for url in requests if not url.startswith("data:")} == {address}
        return found, page

    yield report
    page.close()


def cells(page, selector):
    """The rows of the first table within `selector`."""
    table = page.locator(f"{selector} tbody").first
    return table.evaluate("t => [...t.rows].map(row => [...row.cells].map(c => c.textContent))")


def written(cli, frame, flags=""):
    """The report as text, for what needs no browser."""
    frame.to_csv("data.csv", index=False)
    cli(f"fit data.csv --target kind --report report.html {flags}")
    return unescape(Path("report.html").read_text("utf-8"))


def numbers(text, caption):
    """The table under `caption`, by the names of its rows."""
    table = re.search(rf"<figcaption>{caption}.*?<tbody>(.*?)</tbody>", text)[1]
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in table.split("</tr>")[:-1]]
    return pd.DataFrame(rows).set_index(0).astype(float)


def clusters(codes, names, n_features, gap=1.0):
    rng = np.random.default_rng(0)
    means = gap * rng.normal(size=(len(names), n_features))
    frame = pd.DataFrame(means[codes] + rng.normal(size=(len(codes), n_features)))
    return frame.add_prefix("x").assign(kind=np.array(names)[codes])


def spectra():
    frame = clusters(np.arange(60) % 3, TEAS, 80, gap=0.3)
    return frame.rename(columns={f"x{j}": f"{1000 + 10 * j} nm" for j in range(80)})


FRAMES = {
    "small table": FRAME,
    "spectra": spectra(),
    "26 classes": clusters(np.arange(390) % 26, [f"strain {n}" for n in range(1, 27)], 8),
    "two unequal classes": clusters(np.arange(300) // 276, ["benign", LONG_NAME], 3, gap=1.5),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
@pytest.mark.exhaustive
def test_it_fits_a_desktop_a_phone_and_paper(report, frame):
    found, page = report(frame)
    for width, media in [(DESKTOP, "screen"), (PHONE, "screen"), (A4, "print")]:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(CUT_OFF) == []
        assert page.evaluate(OVERLAPPING) == []
        widths = [svg.bounding_box()["width"] for svg in page.locator("figure > svg").all()]
        assert len(widths) >= 4
        assert min(widths) > 280
    assert not re.search(r"\b(nan|inf|None)\b", page.inner_text("body"))
    assert [row[0] for row in cells(page, "#classes")] == found["classes"]
    legend = page.locator("#embedding .legend li").all_inner_texts()
    assert [re.sub(r"^\d+\. ", "", name) for name in legend] == found["classes"]


def test_the_figures_are_those_of_the_held_out_rows(report):
    found, page = report(FRAME, "--drop plot")
    verdict, (low, high) = page.inner_text("#verdict"), found["interval"]
    assert f"{found['accuracy']:.1%} of the time (95% interval {low:.1%} to {high:.1%})" in verdict
    assert "commonest class, is right 33.3%" in verdict
    assert "5-fold cross-validation" in verdict
    counts = np.array(found["confusion"]["counts"])
    assert [row[1:] for row in cells(page, ".confusion")] == counts.astype(str).tolist()
    shares = np.array([row[2:4] for row in cells(page, "#classes")], float)
    expected = counts.diagonal() / [counts.sum(axis=0), counts.sum(axis=1)]
    assert_allclose(shares.T, expected, atol=0.005)
    weights = [(name, f"{weight:.2f}") for name, weight in found["weights"].items()]
    assert [(row[0], row[2]) for row in cells(page, "#weights")] == weights
    method = page.inner_text("#method")
    assert f"srda-kz {__version__}" in method
    assert "srda-kz fit data.csv --target kind --report report.html --json --drop plot" in method
    assert "Wilks" in page.inner_text("#classical")


@pytest.mark.exhaustive
def test_a_wrong_label_heads_the_mistakes_under_its_id(report):
    found, page = report(FRAME.assign(kind=FRAME.kind.mask(FRAME.Id == "0007", "oak")))
    mistakes = cells(page, "#mistakes")
    assert mistakes[0][:3] == ["0007", "oak", "ash"]
    assert len(mistakes) == round(150 * (1 - found["accuracy"]))


def places(figure):
    """Of the marks in a score plot, in the order in which they were drawn."""
    marks = figure.locator("g[clip-path] > use")
    return np.array(
        marks.evaluate_all("all => all.map(e => [e.x.baseVal.value, e.y.baseVal.value])")
    )


@pytest.mark.parametrize("flags", ["", "--test data.csv"])
@pytest.mark.exhaustive
def test_both_score_plots_have_every_row_on_the_same_axes(report, flags):
    # The centroids lie on an equilateral triangle, so each fold finds its axes at another angle.
    frame = clusters(y, list("abc"), 3, gap=0)
    frame.iloc[:, :3] += 8 * np.eye(3)[y]
    _, page = report(frame, flags)
    seen, unseen = page.locator("#embedding figure").all()
    assert seen.inner_text().startswith("Seen: the 150 rows of the final model")
    assert unseen.inner_text().startswith("Not seen: the 150 held-out rows")
    final, held_out = places(seen)[:150], places(unseen)[:150]
    centroids = np.array([final[y == code].mean(axis=0) for code in range(3)])
    assert_array_equal(cdist(held_out, centroids).argmin(axis=1), y)
    for figure in (seen, unseen):
        assert figure.locator("path[style*='fill: none; stroke: #'][clip-path]").count() == 3


@pytest.mark.exhaustive
def test_spectra_are_drawn_over_their_axis_and_chinese_names_stay_text(report):
    _, page = report(spectra())
    means, weights = page.locator("#weights figure:has(> svg)").all()
    for figure in (means, weights):
        assert {"Position (nm)", "1200", "1600"} <= set(figure.locator("text").all_text_contents())
    assert set(page.locator("#weights .legend li").all_inner_texts()) == set(TEAS)


@pytest.mark.exhaustive
def test_classes_are_in_natural_order(report):
    found, _ = report(FRAME.assign(kind=np.array(["day 10", "day 2", "day 1"])[y]))
    assert found["classes"] == ["day 1", "day 2", "day 10"]


def test_users_text_is_not_run_or_typeset(report, cli):
    names = ["$\\frac{$", "<script>document.title='ran'</script>", "=1+1"]
    frame = spectra().rename(columns=lambda name: name.replace("nm", "<i>$x^$"))
    _, page = report(frame.assign(kind=np.array(names)[np.arange(60) % 3]), "--model m")
    assert page.locator("script, i").count() == 0
    assert [row[0] for row in cells(page, "#classes")] == names
    assert "Position (<i>$x^$)" in page.locator("text").all_text_contents()
    assert cli("predict m data.csv").predicted[2] == "'=1+1"


@pytest.mark.exhaustive
def test_a_class_that_is_never_predicted_has_no_precision(report):
    _, page = report(clusters(np.arange(200) // 194, ["common", "rare"], 1, gap=0))
    assert cells(page, "#classes")[1][:4] == ["rare", "6", "–", "0.00"]
    doubts = page.inner_text(".doubts")
    assert "does not lie above the baseline" in doubts
    assert "misses most rows of these classes: 'rare'" in doubts


@pytest.mark.exhaustive
def test_an_accuracy_that_hides_the_small_class_is_doubted(report):
    # Every third row of the small class lies among those of the large one.
    rare, rng = np.arange(330) >= 300, np.random.default_rng(0)
    size = rng.normal(size=330) + 9 * (rare & (np.arange(330) % 3 > 0))
    _, page = report(pd.DataFrame({"size": size, "kind": np.where(rare, "ill", "well")}))
    assert "Of the rows of 'ill', the model finds 67%" in page.inner_text(".doubts")


@pytest.mark.exhaustive
def test_with_replicates_the_verdict_and_its_tables_are_of_whole_groups(report):
    frame = clusters(np.arange(72) // 4, [f"T{n}" for n in range(18)], 24, gap=10)
    found, page = report(frame.assign(tree=frame.kind, kind=np.arange(72) // 4 % 3))
    grouped = f"{found['replicates']['accuracy']:.1%}"
    assert page.inner_text(".verdict strong") == grouped != "100.0%"
    assert f"every class alike, is {grouped}" in page.inner_text("#verdict")
    assert "--groups tree" in page.inner_text(".doubts")
    assert "tests are left out" in page.inner_text("#classical")
    assert "fit with --alpha 0" in page.inner_text("#classical")
    assert "of whole groups" in page.inner_text("#method")
    sections = [page.inner_html(name) for name in ("#classes", "#curves", "#mistakes")]
    _, page = report(frame.assign(tree=frame.kind, kind=np.arange(72) // 4 % 3), "--groups tree")
    assert page.inner_html("#classes") == sections[0]
    assert page.inner_html("#curves") == sections[1]
    assert page.inner_html("#mistakes").count("<tr>") == sections[2].count("<tr>") > 1


@pytest.mark.parametrize(
    ("flags", "sentence"),
    [
        ("--margin 0.5 --gamma tune", "With a margin of 0.5, it kept 150 rows."),
        ("--landmarks 40", "built on 40 random rows"),
        ("--select 2", "selected 2 of the features"),
        ("--alpha 3 --test iris.csv", "150 test rows from a separate file"),
        ("--priors oak=0.5,ash=0.2,elm=0.3", "priors were 0.2 for ash, 0.3 for elm, 0.5 for oak."),
    ],
)
@pytest.mark.exhaustive
def test_the_method_follows_the_flags(cli, flags, sentence):
    cli(f"fit iris.csv --target kind --report report.html {flags}")
    assert sentence in unescape(Path("report.html").read_text("utf-8"))


def test_a_model_of_images_shows_its_directions(cli):
    np.savez("images.npz", X=X.reshape(150, 2, 2), y=y)
    cli("fit images.npz --report report.html")
    page = Path("report.html").read_text("utf-8")
    assert "The directions as images" in page
    assert "data:image/png" in page


def test_plain_lda_is_not_called_regularised(cli):
    text = written(cli, FRAME, "--drop plot --alpha 0 --priors equal")
    assert "not standardised. The ridge penalty was alpha = 0. The priors were equal." in text
    assert "were not calibrated" in text
    assert not re.search("regularised|penalised", text)
    assert_allclose(numbers(text, "Directions")[3], [0.02344, 0.778])


def test_the_stated_alpha_gives_the_same_directions_again(cli):
    frame = FRAME.assign(b=1000 * FRAME.b).drop(columns="plot")
    text = written(cli, frame)
    assert "priors were the classes' shares of the training rows: 0.333 for ash," in text
    assert "were calibrated" in text
    assert "fit with --alpha 0" in text
    alpha = re.search(r"were standardised. The ridge penalty, alpha = (.*?), was chosen", text)[1]
    again = written(cli, frame, f"--standardize --alpha {alpha}")
    assert f"were standardised. The ridge penalty was alpha = {alpha}." in again
    assert_allclose(numbers(again, "Raw"), numbers(text, "Raw"), rtol=0.01)


@pytest.mark.parametrize("flags", ["--alpha 0", "--select 2 --standardize"])
def test_the_raw_coefficients_give_the_scores_in_the_files_units(cli, flags):
    frame = FRAME.assign(b=1000 * FRAME.b).drop(columns="plot")
    text = written(cli, frame, f"{flags} --model m")
    raw, scores = numbers(text, "Raw"), cli("transform m data.csv").iloc[:, -2:]
    assert_allclose(frame.assign(**{"(constant)": 1})[raw.index] @ raw, scores, atol=2e-3)
    assert_allclose(numbers(text, "Centroids"), scores.groupby(y).mean(), atol=1e-4)
    means = numbers(text, "Class means")
    assert_allclose(means.T, frame[means.index].groupby(y).mean(), rtol=1e-4)


@pytest.mark.exhaustive
def test_a_suppressor_is_explained_beside_its_class_means(cli):
    rng, is_high = np.random.default_rng(0), np.arange(200) % 2
    size = 3 * rng.normal(size=200)
    columns = {
        "mass": size + 3 * is_high + 0.3 * rng.normal(size=200),
        "size": size + 1.5 * is_high,
    }
    text = written(cli, pd.DataFrame(columns).assign(kind=np.where(is_high, "high", "low")))
    assert "high values favour, the others held fixed" in text
    assert re.search(r">size</td><td[^>]*>low<", text)
    high, low = numbers(text, "Class means").loc["size"]
    assert high > low


@pytest.mark.exhaustive
def test_many_classes_have_a_row_of_means_each(cli):
    frame = clusters(np.arange(120) % 12, list("abcdefghijkl"), 1)
    means = numbers(written(cli, frame), "Class means")
    assert_allclose(means, frame.groupby("kind").mean(), rtol=1e-4)


def test_the_weights_along_a_spectrum_have_their_sign(report):
    frame = spectra()
    _, page = report(frame, "--alpha 50 --standardize")
    rows = scale(frame.drop(columns="kind"))
    expected = SRDAKaczmarz(50).fit(rows, frame.kind).scalings_
    lines = page.locator("#weights figure:has(> svg)").last.locator("path[clip-path]").all()
    for line, weights in zip(lines[1:], expected.T, strict=True):  # The first is that of zero.
        heights = -np.array(re.findall(r"[ML] \S+ (\S+)", line.get_attribute("d")), float)
        assert np.corrcoef(heights, weights)[0, 1] > 0.9999


def test_the_auc_is_the_mean_of_the_folds(cli):
    frame = clusters(np.arange(100) % 2, ["a", "b"], 20, gap=0.2)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    areas = cross_val_score(
        SRDAKaczmarz(5), frame.iloc[:, :-1], frame.kind, cv=folds, scoring="roc_auc"
    )
    found = numbers(written(cli, frame, "--alpha 5").replace("–", "nan"), "Precision")[4]
    assert_allclose(found, areas.mean(), atol=0.006)


@pytest.mark.exhaustive
def test_the_priors_of_the_folds_do_not_pass_for_a_signal(cli):
    # A fold that holds out much of a class has a low prior for it, which pooled scores would show.
    group = np.arange(6).repeat([40, 120, 360, 40, 120, 360])
    noise = np.random.default_rng(0).normal(size=len(group))
    text = written(
        cli, pd.DataFrame({"x": noise, "who": group, "kind": group // 3}), "--groups who"
    )
    assert_allclose(numbers(text.replace("–", "nan"), "Precision")[4], 0.5, atol=0.08)
