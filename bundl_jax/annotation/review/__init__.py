"""The review page: one offline HTML file in which a person checks or makes labels."""

from bundl_jax.annotation.review.answers import Answer, read_answers, write_answers
from bundl_jax.annotation.review.items import ReviewItem, Trace, source_name
from bundl_jax.annotation.review.page import write_review_page

__all__ = [
    "Answer",
    "ReviewItem",
    "Trace",
    "read_answers",
    "source_name",
    "write_answers",
    "write_review_page",
]
