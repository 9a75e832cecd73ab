"""Shows the public names in the reference as a caller meets them."""

from typing import Any

import griffe


class AsCalled(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """Under `gathered`, a function that is written to yield batches returns them joined."""
        if any(decorator.callable_path.endswith(".gathered") for decorator in func.decorators):
            func.returns = func.returns.slice
