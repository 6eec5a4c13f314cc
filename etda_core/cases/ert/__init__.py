"""An ERT case: its `parameters`, its `forward_model`, and the `translation` that joins them."""

from etda_core.cases.ert.translation import translate

__all__ = ["translate"]
