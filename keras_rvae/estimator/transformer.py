"""What scikit-learn asks of a transformer, for one whose output is audio and not a table."""

from typing import Self

from sklearn.base import BaseEstimator, TransformerMixin


class AudioTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    def set_output(self, *, transform: str | None = None) -> Self:
        """Audio has no columns, so only "default" applies."""
        if transform not in (None, "default"):
            raise ValueError(f"audio cannot be put in a {transform} table: use transform='default'")
        return self
