"""The form in which the stencil engines solve a model."""

import numpy as np

from ....core.arrays import Array
from ....models.formulas.expr import Expr, fold, on_uniform, rebuilt
from ....models.model import Model
from ...base.unstable_background import UnstableBackground, about_zero, departures


def _without_local_kernels(model: Model) -> Model:
    """A kernel of range 0 is a factor. As a convolution it would cost an iterative solve."""
    local = {index for index, kernel in enumerate(model.kernels()) if kernel.width == 0}

    def rule(node: Expr, args: list[Expr]) -> Expr:
        is_local = node.op == "conv" and node.value.kernel in local
        return on_uniform(node.op, node.value, args[0]) if is_local else rebuilt(node, args)

    return model.rewritten(lambda expressions: fold(expressions, rule)) if local else model


def working_model(model: Model, background: UnstableBackground | None) -> tuple[Model, Array]:
    """The model for the fields less a base, and that base."""
    model = _without_local_kernels(model)
    if background is None or background.base is None:
        return about_zero(model, background.faint) if background and background.faint else model, np.zeros(
            len(model.fields)
        )
    return departures(model, np.array(background.base)), np.array(background.base)
