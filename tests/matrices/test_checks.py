import numpy as np
import pytest
import scipy.sparse as sp

from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV, lstsq
from tests.oracles import blobs

DAMAGE = {
    "index too large": ("csr", lambda X: X.indices.put(3, 10**6)),
    "negative index": ("csc", lambda X: X.indices.put(3, -1)),
    "indptr decreases": ("csr", lambda X: X.indptr.put(2, 10**6)),
    "indptr too far": ("csc", lambda X: X.indptr.put(-1, 10**6)),
    "indptr short": ("csr", lambda X: setattr(X, "indptr", X.indptr[:-1])),
    "data short": ("csr", lambda X: setattr(X, "data", X.data[:5])),
    "block index": ("bsr", lambda X: X.indices.put(0, 10**6)),
    "coordinate": ("coo", lambda X: X.row.put(0, 10**6)),
    "coordinates short": ("coo", lambda X: setattr(X, "data", X.data[:5])),
    "list index": ("lil", lambda X: X.rows[0].__setitem__(0, 10**6)),
    "list short": ("lil", lambda X: X.data[0].pop()),
    "offsets short": ("dia", lambda X: setattr(X, "offsets", X.offsets[:1])),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_malformed_sparse_matrices_are_refused_everywhere(damage):
    X, y = blobs(30)
    form, spoil = DAMAGE[damage]
    S = sp.csr_array(X).asformat(form)
    spoil(S)
    fitted = SRDAKaczmarz().fit(X, y)
    for call in (
        lambda: lstsq(S, np.ones(30), solver="srak"),
        lambda: SRDAKaczmarz(solver="sweep").fit(S, y),
        lambda: SRDAKaczmarzCV().fit(S, y),
        lambda: IncrementalSRDA().partial_fit(S, y),
        lambda: fitted.predict(S),
        lambda: fitted.transform(S),
    ):
        with pytest.raises(ValueError, match="malformed sparse matrix"):
            call()
