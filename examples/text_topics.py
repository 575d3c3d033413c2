"""
Which words mark each topic?
============================

The estimators take sparse TF-IDF matrices as they are, and the weights of a linear model can be
read. This example downloads the 20 Newsgroups through scikit-learn, so it is not run when the site
is built.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import fetch_20newsgroups
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline

from srda_kz import SRDAKaczmarz

train, test = (
    fetch_20newsgroups(subset=subset, remove=["headers"]) for subset in ["train", "test"]
)
vectorizer = TfidfVectorizer(sublinear_tf=True, min_df=2)
classifier = SRDAKaczmarz(alpha="auto", random_state=0)
model = make_pipeline(vectorizer, classifier).fit(train.data, train.target)
print(f"Test accuracy: {model.score(test.data, test.target):.3f}")

terms = vectorizer.get_feature_names_out()
figure, axes = plt.subplots(2, 2, figsize=(8, 5), layout="constrained")
for ax, topic in zip(axes.flat, [1, 7, 10, 14], strict=True):
    weights = classifier.coef_[topic]
    heaviest = weights.argsort()[-8:]
    ax.barh(terms[heaviest], weights[heaviest])
    ax.set_title(train.target_names[topic])
plt.show()
