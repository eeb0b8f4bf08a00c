"""A column of free text as a few numbers: n-grams, weighted by TF-IDF and reduced by an SVD.

The target has no part in this, so a loss rank on these features stays valid.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from ..common.types import Array, State

_UNSPACED = r"[\u3040-\u30ff\u4e00-\u9fff]"  # in Japanese and Chinese, each character is a word
_WORD = rf"{_UNSPACED}|\w{{1,30}}|[^\w\s]"  # a sign such as ! or # is a word too
_LETTERS = re.compile(rf"{_UNSPACED}|(?<!\w)[^\W\d_]{{2,}}(?!\w)")
_SEVERAL_WORDS = re.compile(rf"\S[\s,;|]+\S|{_UNSPACED}{{3}}")
_SURVEYED, _LEARNED_FROM = 2000, 10_000  # the most texts that decide the kind, and the features
_BLOCK = 5000  # texts that are encoded at once
_MOST_TERMS = 10_000  # n-grams of words, and as many of characters
_ROWS_A_COMPONENT, _MOST_COMPONENTS = 8, 96
_CHARACTERS_WEIGHT = 0.5  # beside 1 for the words, which the characters mostly repeat
_MOSTLY_REPEATS = 0.2  # with fewer distinct values than this share of the rows, they are labels


def is_text(present: pd.Series, most_labels: int) -> bool:
    """Whether the values are many, often have several words, and share words with each other.

    Identifiers such as "Order 1042" share no word but one that they all have.
    """
    if isinstance(present.dtype, pd.CategoricalDtype):
        return False
    distinct = present.astype(str).unique()
    if len(distinct) <= max(most_labels, _MOSTLY_REPEATS * min(len(present), _LEARNED_FROM)):
        return False
    texts = _spread(distinct, _SURVEYED)
    phrases = np.mean([bool(_SEVERAL_WORDS.search(each)) for each in texts])
    words = [set(_LETTERS.findall(each.lower())) for each in texts]
    counts = Counter(word for own in words for word in own)
    shared = {word for word, count in counts.items() if 1 < count < len(texts)}
    varied = len(shared) >= 10 and np.mean([bool(own & shared) for own in words]) > 0.5
    return bool(varied and phrases > 0.3)


def learn_text(values: pd.Series) -> State:
    """Plain arrays for :func:`encode_text`: the n-grams, their weights, and the SVD's basis."""
    texts = _spread(pd.unique(_strings(values)), _LEARNED_FROM)
    phrases = _word_counter(min_df=2, max_features=_MOST_TERMS).fit(texts)
    words, by_word = _words_of(texts)
    characters = _character_counter().fit(words)
    spread = (by_word @ characters.transform(words)).getnnz(axis=0)
    commonest = np.argsort(-spread, kind="stable")[: min(_MOST_TERMS, np.sum(spread > 1))]
    state = {
        "words": phrases.get_feature_names_out().astype(str),
        "characters": characters.get_feature_names_out()[commonest].astype(str),
    }
    counts = _counts(state, texts)
    state["idf"] = 1 + np.log((1 + len(texts)) / (1 + counts.getnnz(axis=0)))
    size = min(len(texts) // _ROWS_A_COMPONENT, _MOST_COMPONENTS, counts.shape[1])
    _, strengths, basis = randomized_svd(_tf_idf(state, counts), size, n_iter=4, random_state=0)
    return state | {"basis": basis[strengths > 1e-6 * strengths[0]].T.astype(np.float32)}


def encode_text(state: State, values: pd.Series) -> Array:
    """Shape (n, 1 + components): the log of each text's length, and its components."""
    codes, texts = pd.factorize(_strings(values))
    blocks = (texts[start : start + _BLOCK] for start in range(0, len(texts), _BLOCK))
    components = np.vstack([_tf_idf(state, _counts(state, own)) @ state["basis"] for own in blocks])
    return np.column_stack([np.log1p([len(each) for each in texts]), components])[codes]


def _strings(values: pd.Series) -> Array:
    """A gap is an empty text."""
    return values.astype(object).where(values.notna(), "").map(str).to_numpy(object)


def _spread(texts: Sequence[str] | Array, most: int) -> Array:
    """At most that many, and the same ones in any order of the rows."""
    ordered = np.sort(np.asarray(texts, dtype=object))
    return ordered[np.linspace(0, len(ordered) - 1, min(most, len(ordered))).astype(int)]


def _word_counter(**options: object) -> CountVectorizer:
    return CountVectorizer(token_pattern=_WORD, ngram_range=(1, 2), **options)


def _character_counter(**options: object) -> CountVectorizer:
    return CountVectorizer(analyzer="char_wb", ngram_range=(2, 4), **options)


def _words_of(texts: Array) -> tuple[Array, sparse.csr_matrix]:
    """The distinct words, and each text's counts of them. Each word is then cut up only once."""
    counter = CountVectorizer(token_pattern=r"\S+")
    counts = counter.fit_transform([*texts, "."])  # the last keeps the vocabulary from being empty
    return counter.get_feature_names_out(), counts[:-1]


def _counts(state: State, texts: Array) -> sparse.csr_matrix:
    """Shape (texts, n-grams), those of words first."""
    words, by_word = _words_of(texts)
    characters = by_word @ _character_counter(vocabulary=state["characters"]).transform(words)
    phrases = _word_counter(vocabulary=state["words"]).transform(texts)
    return sparse.hstack([phrases, characters], format="csr", dtype=float)


def _tf_idf(state: State, counts: sparse.csr_matrix) -> sparse.csr_matrix:
    weighted, words = counts.copy(), len(state["words"])
    weighted.data = (1 + np.log(counts.data)) * state["idf"][counts.indices]
    parts = normalize(weighted[:, :words]), _CHARACTERS_WEIGHT * normalize(weighted[:, words:])
    return sparse.hstack(parts, format="csr")
